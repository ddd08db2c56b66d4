"""Finding how the positions lie against the detector, by short trial runs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..control import Control
from ..errors import DivergenceError, ScanError
from ..frames import read_frames
from ..prepare.guesses import with_probe
from ..prepare.preparation import Preparation
from ..prepare.probe_guess import ProbeGuess
from ..prepare.reframing import to_spectrum
from ..prepare.selection import orientation_matrix, orientation_name, select_frames, turned
from ..result import Result
from ..scan import Scan
from ..settings import Settings
from .trials import Split, held_out, run_trial

_MOST_FRAMES = 256
_LEAST_FRAMES = 48
_PATCH_PIXELS = 2**23
_THUMBNAIL_PX = 256
# A candidate is worse than the leader only by this share of its misfit, and by this many
# standard errors over the held-out patterns.
_LEAST_GAP = 0.02
_LEAST_STANDARD_ERRORS = 3


@dataclass(frozen=True, eq=False)
class Candidate:
    """One trial. `preparation` and `probe` apply it, and `thumbnail` is its object's phase."""

    label: str
    misfit: float
    tied: bool
    preparation: Preparation = field(repr=False)
    probe: ProbeGuess = field(repr=False)
    thumbnail: np.ndarray = field(repr=False)


@dataclass(frozen=True, eq=False)
class OrientationSearch:
    """The candidates by rising misfit. Those that the data cannot tell from the first are `tied`.

    `best` is the first, unless the present choice is tied with it. The search is `decisive` if
    nothing but the conjugate twin is tied, and `verdict` says so in words.
    """

    candidates: tuple[Candidate, ...]
    best: Candidate
    decisive: bool
    verdict: str

    def lines(self) -> list[str]:
        """The ranking and the verdict as text."""
        rows = [f"{c.misfit:<10.4g}{'*' if c.tied else ' '} {c.label}" for c in self.candidates]
        return ["Misfit      Positions (* fits as well as any)", *rows, self.verdict]


def search_orientation(
    scan: Scan,
    preparation: Preparation | None = None,
    probe: ProbeGuess | None = None,
    *,
    rotations_deg: Sequence[float] = (),
    defoci_m: Sequence[float] = (),
    epochs: int = 20,
    control: Control | None = None,
) -> OrientationSearch:
    """Rank the eight flips and transposes, at each rotation and defocus, on held-out patterns.

    `scan` has been through `preparation` and `probe`. The candidates are copies of those two with
    their orientation and defocus replaced. The runs take one mode and the middle of the scan.
    """
    preparation, probe = preparation or Preparation(), probe or ProbeGuess()
    settings = Settings(epochs=epochs, noise="gaussian")
    orientations = [
        preparation.replace(transpose=swap, flip_rows=rows, flip_columns=columns, rotation_deg=turn)
        for turn in dict.fromkeys(rotations_deg) or [preparation.rotation_deg]
        for swap, rows, columns in itertools.product((False, True), repeat=3)
    ]
    guesses = [probe.replace(defocus_m=value) for value in dict.fromkeys(defoci_m)] or [probe]
    patch = turned(_middle_patch(scan), orientation_matrix(preparation).T)
    starts = [_refocused(patch, probe, guess) for guess in guesses]
    trials = list(itertools.product(zip(guesses, starts, strict=True), orientations))

    unseen = held_out(patch.positions, settings.seed)
    candidates, misfits = [], []
    for number, ((guess, start), orientation) in enumerate(trials, 1):
        split = Split.of(turned(start, orientation_matrix(orientation)), unseen)
        try:
            result = run_trial(split.seen, settings, control, f"Trial {number} of {len(trials)}")
            each, picture = split.misfits(result), _thumbnail(result)
        except DivergenceError:
            each, picture = np.full(len(split.unseen), np.inf), np.zeros((1, 1), np.float32)
        label = orientation_name(orientation)
        label += f", defocus {guess.defocus_m:g} m" if len(defoci_m) else ""
        candidates.append(Candidate(label, float(each.mean()), False, orientation, guess, picture))
        misfits.append(each)
    has_twin = not (scan.geometry and scan.geometry.near_field)
    table = np.array(misfits)
    for index, ((_, start), _) in enumerate(trials):
        if has_twin and _is_its_own_twin(start.probe):
            # The two runs then differ by chance alone. The last two bits of an index are the flips.
            table[index] = min(misfits[index], misfits[index ^ 3], key=np.mean)
    return _ranked(candidates, table, (preparation, probe), has_twin)


def _middle_patch(scan: Scan) -> Scan:
    room = _PATCH_PIXELS // math.prod(scan.frame_shape)
    distance = np.hypot(*(scan.positions - np.median(scan.positions, axis=0)).T)
    nearest = np.argsort(distance, kind="stable")[: min(_MOST_FRAMES, max(_LEAST_FRAMES, room))]
    patch = select_frames(scan, np.sort(nearest))
    return replace(patch, patterns=read_frames(scan.patterns, np.sort(nearest)))


def _refocused(patch: Scan, present: ProbeGuess, wanted: ProbeGuess) -> Scan:
    """`patch` with one probe mode, since more would hide a wrong orientation."""
    if patch.probe is not None and patch.probe.ndim == 3:
        strongest = np.linalg.norm(patch.probe, axis=(1, 2)).argmax()
        patch = replace(patch, probe=patch.probe[strongest])
    return with_probe(patch, ProbeGuess(defocus_m=wanted.defocus_m - present.defocus_m))


def _is_its_own_twin(probe: np.ndarray | None) -> bool:
    """Whether a guess has a real spectrum, up to one phase, and so no curvature."""
    if probe is None:
        return True
    squares = to_spectrum(probe) ** 2
    return bool(abs(squares.sum()) > 0.99 * np.abs(squares).sum())


def _thumbnail(result: Result) -> np.ndarray:
    """The phase between the outermost beam centres, about its mean."""
    middles = result.positions + np.array(result.probe.shape[1:]) // 2
    (top, left), (bottom, right) = middles.min(axis=0).astype(int), middles.max(axis=0).astype(int)
    stride = math.ceil((max(bottom - top, right - left) + 1) / _THUMBNAIL_PX)
    patch = result.object[top : bottom + 1 : stride, left : right + 1 : stride]
    return np.angle(patch * patch.mean().conj())


def _ranked(
    candidates: list[Candidate],
    misfits: np.ndarray,
    present: tuple[Preparation, ProbeGuess],
    has_twin: bool,
) -> OrientationSearch:
    order = np.argsort(misfits.mean(axis=1), kind="stable")
    leader = misfits[order[0]]
    if not np.isfinite(leader).all():
        raise ScanError("Every trial diverged. Check the patterns, the mask and the probe guess.")
    ranked = [
        replace(
            candidates[i], misfit=float(misfits[i].mean()), tied=_fits_as_well(misfits[i], leader)
        )
        for i in order
    ]
    tied = [candidate for candidate in ranked if candidate.tied]
    best = next((c for c in tied if (c.preparation, c.probe) == present), ranked[0])
    return OrientationSearch(tuple(ranked), best, *_verdict(best, tied, has_twin))


def _verdict(best: Candidate, tied: list[Candidate], has_twin: bool) -> tuple[bool, str]:
    """Whether the orientation is settled, and what to tell the user."""

    def tied_at(sign: int) -> list[Candidate]:
        matrix = sign * orientation_matrix(best.preparation)
        return [c for c in tied if np.allclose(orientation_matrix(c.preparation), matrix)]

    same, twins = tied_at(1), tied_at(-1) if has_twin else []
    if len(tied) > len(same) + len(twins):
        return False, (
            f"The data cannot tell {len(tied)} candidates apart, {best.label!r} among them. Judge "
            "by their images, or try more epochs or a better probe guess."
        )
    sentences = [f"Best: {best.label}."]
    if any(other.probe != best.probe for other in same):
        sentences.append("The data cannot tell its defocus from another.")
    twin = "Its conjugate twin, with rows and columns both flipped and the phase negated,"
    if twins:
        sentences.append(f"{twin} cannot be told from it: choose by the sign of the phase.")
    elif has_twin:
        sentences.append(f"{twin} fits worse, but only because of the probe guess.")
    return True, " ".join(sentences)


def _fits_as_well(misfits: np.ndarray, leader: np.ndarray) -> bool:
    if not np.isfinite(misfits).all():
        return False
    # Patterns differ widely in misfit, and ratios weigh them alike.
    gaps = np.log((misfits + 1e-12) / (leader + 1e-12))
    noise = _LEAST_STANDARD_ERRORS * gaps.std() / math.sqrt(len(gaps))
    return bool(gaps.mean() <= noise or misfits.mean() <= (1 + _LEAST_GAP) * leader.mean())
