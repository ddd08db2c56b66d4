"""What a run found and changed, in a microscopist's words."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ...prepare.damage import Damage
from ...result import Result
from ...settings import Settings
from ...units import length_text
from ..camera import Camera
from ..first_probe import spread_of
from .shadows import orientation_text

if TYPE_CHECKING:
    from ..auto.contest import Entry, Outcome

_TERMS = {
    "refine_positions": "refined positions",
    "fit_flux": "a brightness for each pattern",
    "fit_background": "a background",
    "varying_probe": "a varying probe",
}
# Under this spread, the defocus widens the probe by less than a few pixels.
_LEAST_SPREAD = 8


def trying(changes: dict[str, Any], on_trial: str) -> str:
    added = {n: v for n, v in changes.items() if v is True or n == on_trial}
    return f"Trying {_listed(added)}" if added else "Letting the image settle"


def choices_made(chosen: dict[str, Any]) -> str:
    used = {name: value for name, value in chosen.items() if value is True or value > 1}
    return f"The data called for {_listed(used) or 'no correction of the instrument'}."


def _listed(settings: dict[str, Any]) -> str:
    names = [_TERMS.get(name) or f"{value} probe modes" for name, value in settings.items()]
    return _joined(names)


def _joined(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def damage_dealt_with(damage: Damage) -> list[str]:
    done = {
        "those frames were left out": len(damage.frames),
        "those pixels were masked": damage.pixels.any(),
        "clipped readings were taken as lower bounds": damage.clip_level is not None,
    }
    said = "; ".join(what for what, holds in done.items() if holds)
    return [f"{said.capitalize()}."] if said else []


def camera_findings(camera: Camera, asked: Settings) -> list[str]:
    if asked.detector_gain != "auto" or (camera.gain == 1 and not camera.read_noise):
        return []
    shared = ", spread over several pixels" if camera.sharing > 1 else ""
    note = f"By its noise, one count reads as {camera.gain:.3g} detector units{shared}."
    noise = f" The camera adds a read noise of {camera.read_noise:.3g} units."
    return [note + noise * bool(camera.read_noise)]


def start_findings(outcome: Outcome, had_guess: bool, near_field: bool) -> list[str]:
    winner, notes = outcome.winner, []
    if had_guess and winner.spread is not None:
        notes.append("A probe made from the data fitted better than the guess, and took its place.")
    if not winner.keeps_positions:
        notes.append(
            f"The positions fit clearly better {_geometry_text(winner)}, and were changed."
        )
    if (
        winner.spread is not None
        and not near_field
        and not np.array_equal(winner.matrix, np.eye(2))
    ):
        notes.append(
            "The data fit as well with the image upside down and its phase negated. If the phase "
            "has the wrong sign, flip the rows and the columns."
        )
    return notes


def geometry_question(contender: Entry) -> str:
    return (
        f"The positions fit better {_geometry_text(contender)}, but were left as they are. Check "
        "the scan's orientation and its step against the instrument."
    )


def _geometry_text(entry: Entry) -> str:
    parts = [] if np.array_equal(entry.matrix, np.eye(2)) else [orientation_text(entry.matrix)]
    if entry.scale != 1:
        parts.append(f"with steps {entry.scale:.2f} times as long")
    return " and ".join(parts)


def defocus_findings(result: Result, guess_spread: float | None) -> list[str]:
    geometry, spread = result.geometry, spread_of(result.probe[0])
    if not result.settings.update_probe or (geometry and geometry.near_field):
        return []

    pixel_m, wavelength_m = (geometry.pixel_m, geometry.wavelength_m) if geometry else (None, None)

    def text(value: float) -> str:
        side = "past" if value > 0 else "before"
        if pixel_m and wavelength_m:
            length = length_text(abs(value) * math.prod(pixel_m) / wavelength_m, 3)
            return f"{length} {side} the focus"
        return f"{side} the focus" if abs(value) > _LEAST_SPREAD else "close to the focus"

    note = f"The probe puts the sample {text(spread)}."
    if guess_spread and abs(guess_spread) > _LEAST_SPREAD and abs(spread / guess_spread - 1) > 0.35:
        guessed = text(guess_spread)
        if guessed == text(spread):
            guessed = "nearer to it" if abs(guess_spread) < abs(spread) else "further from it"
        note += f" That contradicts the guess, which put it {guessed}."
    return [note]


def fitted_findings(result: Result) -> list[str]:
    """What the instrument's terms came to."""
    notes = []
    if result.settings.refine_positions and result.scan_positions is not None:
        notes.append(stage_text(result))
    if result.flux is not None:
        low, high = np.quantile(result.flux, (0.02, 0.98))
        notes.append(f"The flux varies by {result.flux.std():.1%}, from {low:.2f} to {high:.2f}.")
    if result.background is not None:
        share = result.background.sum() / (np.abs(result.probe) ** 2).sum()
        notes.append(f"The background has {share:.1%} of the probe's power.")
    if (variation := result.probe_variation) is not None:
        shapes = (np.abs(variation.components) ** 2).sum() / (np.abs(result.probe) ** 2).sum()
        changes = f", and changes of its shape hold {shapes:.1%} of its power" * bool(shapes > 1e-3)
        tilt = variation.tilts.std()
        notes.append(f"The beam's direction varies by {tilt:.2g} detector pixels{changes}.")
    if len(result.probe) > 1:
        notes.append(
            f"The modes hold {_joined([f'{p:.0%}' for p in result.mode_powers])} of the power."
        )
    return notes


def stage_text(result: Result) -> str:
    """The map from where the sample was to what the stage read."""
    assert result.scan_positions is not None
    pixel = np.array((result.geometry and result.geometry.pixel_m) or (1, 1))
    pixel = pixel / np.sqrt(pixel.prod())
    true, read = ((p - p.mean(axis=0)) * pixel for p in (result.positions, result.scan_positions))
    if np.linalg.matrix_rank(read, 1e-6 * np.abs(read).max()) < 2:
        return f"Refinement moved the positions by {np.std(true - read):.2g} pixels."
    matrix = np.linalg.lstsq(true, read)[0].T
    left, stretches, right = np.linalg.svd(matrix)
    rotation = left @ right
    # Any flip or quarter turn has been reported as a change of geometry.
    rotation = rotation @ np.rint(rotation).T if np.abs(rotation).max() > 0.9 else rotation
    angle, length = np.degrees(np.arctan2(rotation[1, 0], rotation[0, 0])), stretches.mean() - 1
    rest, time = read - true @ matrix.T, np.linspace(-1, 1, len(true))
    drift = np.polynomial.polynomial.polyval(
        time, np.polynomial.polynomial.polyfit(time, rest, 3)
    ).T
    parts = {
        f"is turned by {angle:.1f} degrees": abs(angle) >= 0.1,
        f"reads {abs(length):.1%} {'long' if length > 0 else 'short'}": abs(length) >= 0.002,
        f"is sheared by {np.ptp(stretches):.1%}": np.ptp(stretches) >= 0.004,
        f"drifts by {np.ptp(drift, axis=0).max():.2g} pixels": np.ptp(drift, axis=0).max() >= 0.3,
        f"jitters by {np.std(rest - drift):.2g} pixels": True,
    }
    said = [text for text, holds in parts.items() if holds]
    return f"The stage {_joined(said)}."
