"""All that is wrong in a census, as arrays to act on and as sentences."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...scan import stray_positions
from ..steps import describe_strays
from ..wording import counted, listed
from .census import GROUPS, Census
from .frames import bad_frames
from .pixels import hot_clusters, piled_up_level, zero_gaps


@dataclass(frozen=True, eq=False)
class Damage:
    """True if there is anything to act on.

    `frames` are to be left out, and `strays` are those of them that lie far from all the others.
    `pixels` is True for newly found bad pixels. Readings at or above `clip_level` are lower bounds.
    """

    frames: np.ndarray
    strays: np.ndarray
    pixels: np.ndarray
    clip_level: float | None
    findings: tuple[str, ...]

    def __bool__(self) -> bool:
        return bool(len(self.frames) or self.pixels.any() or self.clip_level is not None)


def find_damage(census: Census, positions: np.ndarray) -> Damage:
    """Judge the frames that the census has seen. `positions` are those of the whole scan."""
    positions = np.asarray(positions, np.float64)
    strays = stray_positions(positions, census.frame_shape)
    numbers = np.setdiff1d(np.flatnonzero(census.seen), strays, assume_unique=True)
    hot = hot_clusters(census)
    bad = bad_frames(census, positions, numbers, hot)
    gaps = zero_gaps(census, len(bad.garbage) + len(bad.bright))
    spoilt = np.union1d(bad.garbage, bad.bright)
    sound = np.setdiff1d(numbers, np.union1d(spoilt, bad.blank), assume_unique=True)

    findings = [
        f"Found {counted(len(frames), what)}{how}: {listed(frames.tolist())}."
        for frames, what, how in (
            (bad.blank, "blank frame", " among bright neighbours"),
            (bad.garbage, "frame", " of noise with no pattern"),
            (bad.bright, "frame", " far brighter than the neighbouring ones"),
        )
        if len(frames)
    ]
    if len(strays):
        findings.append(f"Found {describe_strays(strays)}.")
    if hot.any():
        places = listed([tuple(place) for place in np.argwhere(hot).tolist()])
        findings.append(f"Found {counted(int(hot.sum()), 'hot pixel')}: {places}.")
    if gaps.any():
        what = counted(int(gaps.sum()), "pixel")
        findings.append(f"Found {what} reading zero next to bright ones: {_place(gaps)}.")
    clip_level = None
    if (peak := _common_scale(census, sound)) is not None:
        findings.append(
            f"Every frame peaks at about {peak:,.8g}, as if each had been scaled to its own "
            "maximum, so their brightness says nothing of the sample."
        )
    elif (clip_level := _clip_level(census, sound, spoilt, hot)) is not None:
        findings.append(f"Found readings clipped at {clip_level:,.8g}.")
    frames = np.unique(np.concatenate([bad.blank, spoilt, strays]))
    return Damage(frames, strays, hot | gaps, clip_level, tuple(findings))


def _place(gaps: np.ndarray) -> str:
    parts = [
        f"{name}{'s' * (len(lines) > 1)} {listed(lines)}"
        for name, axis in (("row", 1), ("column", 0))
        if (lines := np.flatnonzero(gaps.mean(axis=axis) > 0.75).tolist())
    ]
    return " and ".join(parts) or listed([tuple(place) for place in np.argwhere(gaps).tolist()])


def _common_scale(census: Census, sound: np.ndarray) -> float | None:
    """The peak of every frame, if it is at a pixel or two that change from frame to frame."""
    peaks = census.peaks[sound]
    # Cutting to whole numbers leaves some of the peaks one short.
    if len(sound) < GROUPS or np.ptp(peaks) >= 0.005 * peaks.max():
        return None
    usual = np.median(census.pixels_at_peak[sound])
    places = np.count_nonzero(census.greatest.max(axis=0) >= peaks.min())
    totals = census.totals[sound]
    is_exact = np.mean(peaks >= (1 - 1e-6) * peaks.max()) > 0.5
    are_alike = np.ptp(totals) < 1e-3 * totals.max()
    if not (is_exact and usual <= 2 and places > 2 * usual) or are_alike:
        return None
    is_sparse = len(np.unique(census.greatest)) < 8
    return None if is_sparse else float(peaks.max())


def _clip_level(
    census: Census, sound: np.ndarray, spoilt: np.ndarray, hot: np.ndarray
) -> float | None:
    if len(sound) < GROUPS:
        return None
    groups = np.setdiff1d(np.arange(GROUPS), spoilt % GROUPS)
    if len(groups) >= 2:
        level = piled_up_level(census.greatest[groups][:, ~hot])
        # A simulation with no noise repeats whole frames, and with them their greatest reading.
        totals = np.sort(census.totals[sound][census.peaks[sound] == level])
        are_copies = len(totals) > 1 and np.median(np.diff(totals)) <= 1e-7 * totals[-1] / len(
            totals
        )
        return None if are_copies else level
    at_top = sound[census.peaks[sound] == census.peaks[sound].max()]
    is_common = len(at_top) >= GROUPS and np.median(census.pixels_at_peak[at_top]) > 2
    return float(census.peaks[at_top[0]]) if is_common and not hot.any() else None
