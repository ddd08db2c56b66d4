"""Grading a finished run, and saying what was seen and what to try."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...frames import spread_indices
from ...optics.modes import intensity
from ...prepare.beam import fills_frame
from ...result import Remedy, Result, Verdict
from ...solvers.methods.schedule import has_settled
from ...solvers.runtime.loop import Solver
from ..patch import patch_of
from ..sample import Sample
from . import remedies
from .neighbours import likeness
from .residuals import Residuals
from .scores import term_scores
from .shadows import Shadows, orientation_text, snapped, twin_sign

Grade = Literal["good", "doubtful", "failed"]


class Concern(NamedTuple):
    reason: str
    remedies: tuple[Remedy, ...] = ()


# Of the patterns' structure, the share left unexplained from which a run is doubtful, and failed.
_DOUBTFUL, _FAILED = 0.05, 0.4
# A regulariser rightly leaves out structure that is this faint beside the noise, up to this share.
_FAINT, _MOST_FAINT = 0.02, 0.45
# A smaller share matters too, if a term that is off would explain this much of it.
_NOTICEABLE, _LEAST_SCORE = 0.008, 0.04
# The probe's share of power in the outer sixteenth of a far-field window.
_MOST_AT_EDGE = 0.08
# How many patterns light a typical point of the sample.
_LEAST_REDUNDANCY = 2.5
# A misfit that falls by this share over a tenth of the run has not settled.
_STILL_FALLING = 0.1
_OUT_OF_ORDER = Concern(
    "Patterns at neighbouring positions are hardly alike. Check that the frames are in the order "
    "of the positions (raster_shape, raster_snake), and that the steps overlap.",
    (remedies.ORDER,),
)
_SIGNS = {
    "fit_flux": "The patterns' brightness varies",
    "refine_positions": "The positions or the step seem to be off",
    "varying_probe": "The beam seems to move",
}


def judge(
    result: Result,
    solver: Solver,
    sample: Sample,
    doubts: list[str],
    was_searched: bool,
    rejected: Collection[str],
) -> Verdict:
    """`was_searched` says that other starts, geometries and terms were tried, and did no better.

    `rejected` names the settings that the run tried and took back.
    """
    residuals = Residuals.of(result, sample)
    concerns: list[Concern] = [*_of_the_probe(result, sample), *_of_the_run(result, residuals)]
    for_doubts = remedies.ORIENTATION if was_searched else remedies.AUTOMATIC
    concerns += [Concern(doubt, (for_doubts,)) for doubt in doubts]
    judged = residuals.in_the_beam if was_searched else residuals
    unexplained = judged.unexplained - 2 * judged.doubt
    faint = min(_FAINT * judged.noise_share, _MOST_FAINT)
    share = np.clip(1 - judged.unexplained, 0, 1)
    explains = f"The result explains {share:.0%} of the patterns' structure."
    is_noticeable = unexplained > _NOTICEABLE + faint
    advice = _missing_terms(result, residuals, rejected) if is_noticeable else []
    grade: Grade = "doubtful"
    if not residuals.has_signal:
        check = "Check that the sample was in the beam, or collect more counts."
        concerns.insert(0, Concern(f"The patterns hardly differ, apart from noise. {check}"))
    elif unexplained > _DOUBTFUL + faint:
        causes = list(_causes(result, solver, advice, was_searched))
        if any(remedy.turn for cause in causes for remedy in cause.remedies):
            # A wrong orientation leaves the probe in focus, where it seems too small to overlap.
            concerns = [each for each in concerns if remedies.STEP not in each.remedies]
        # Extra freedom can explain much of frames that are out of order, but makes no image.
        has_failed = unexplained > _FAILED + faint / 2 or _OUT_OF_ORDER in causes
        grade = "failed" if has_failed else "doubtful"
        concerns = [Concern(explains), *concerns, *causes]
    else:
        concerns += advice
    if not concerns:
        return Verdict("good", (explains,))
    offered: dict[str, Remedy] = {}
    for number, concern in enumerate(concerns):
        for remedy in concern.remedies:
            offered.setdefault(remedy.label, replace(remedy, reason=number))
    return Verdict(grade, tuple(each.reason for each in concerns), tuple(offered.values()))


def _missing_terms(
    result: Result, residuals: Residuals, rejected: Collection[str]
) -> list[Concern]:
    scores = term_scores(result, residuals)
    best = max(scores, key=scores.__getitem__)
    if scores[best] < _LEAST_SCORE or getattr(result.settings, best):
        return []
    if best in rejected:
        return [Concern(f"{_SIGNS[best]}, but the run tried {best} and it did not help enough.")]
    return [Concern(f"{_SIGNS[best]}: try {best}.", (remedies.FOR_TERMS[best],))]


def _of_the_probe(result: Result, sample: Sample) -> Iterator[Concern]:
    lit, geometry = intensity(result.probe).astype(np.float64), result.geometry
    rows, columns = (max(1, round(side / 32)) for side in lit.shape)
    at_edge = 1 - lit[rows:-rows, columns:-columns].sum() / lit.sum()
    if at_edge > _MOST_AT_EDGE and not (geometry and geometry.near_field):
        fills = " The beam fills the detector, as in holograms." * fills_frame(sample.mean)
        reason = (
            f"The probe is wider than its window: {at_edge:.0%} of its power lies at the edge."
            f"{fills} If near field was taken for far field, set near_field. Otherwise bin the "
            "patterns less, or measure nearer to the focus."
        )
        yield Concern(reason, (remedies.NEAR_FIELD if fills else remedies.BINNING,))
    if (redundancy := _redundancy(result.positions, lit)) < _LEAST_REDUNDANCY:
        reason = (
            f"There is too little overlap: a point of the sample is lit in {redundancy:.1f} "
            "patterns, so many images would fit. Check the step's unit, or take smaller steps."
        )
        yield Concern(reason, (remedies.STEP,))


def _redundancy(positions: np.ndarray, lit: np.ndarray) -> float:
    """The light that a spot gets from all patterns, over what it gets from its own."""
    spectrum = np.abs(np.fft.rfft2(lit, 2 * np.array(lit.shape))) ** 2
    overlap = np.fft.irfft2(spectrum, 2 * np.array(lit.shape))
    asked = positions[spread_indices(len(positions), 200)]
    nearest = KDTree(positions).query(asked, k=range(1, min(len(positions), 40) + 1))[1]
    offsets = np.rint(positions[nearest] - asked[:, None]).astype(int)
    offsets = offsets.clip(-np.array(lit.shape), lit.shape)
    return float(np.median(overlap[offsets[..., 0], offsets[..., 1]].sum(axis=1)) / overlap[0, 0])


def _of_the_run(result: Result, residuals: Residuals) -> Iterator[Concern]:
    misfit = result.history["misfit"]
    span = max(4, len(misfit) // 10)
    # The paper's estimators tremble too much for two single epochs to be compared.
    before, now = misfit[-2 * span : -span], misfit[-span:]
    is_falling = not len(before) or now.mean() < (1 - _STILL_FALLING) * before.mean()
    is_unexplained = residuals.unexplained > _NOTICEABLE
    if (is_falling and is_unexplained) or not has_settled(result, np.inf):
        reason = f"The image has not yet settled at epoch {result.epoch}. Run more epochs."
        yield Concern(reason, (remedies.MORE_EPOCHS,))


def _causes(
    result: Result, solver: Solver, advice: list[Concern], was_searched: bool
) -> Iterator[Concern]:
    """What may leave so much unexplained: what the data point to, and then what they cannot."""
    near_field = bool(result.geometry and result.geometry.near_field)
    patch = patch_of(solver, result.positions, 128)
    shadows = Shadows(Sample.of(patch, patch.patterns.__getitem__, 4, 128), near_field)
    slide = shadows.turned()
    sign = np.sign(slide.spread) if near_field else twin_sign(slide.matrix)
    matrix = snapped(sign * slide.matrix, 8)
    if slide.clarity > 5 and not np.array_equal(matrix, np.eye(2)):
        yield Concern(
            f"The orientation seems wrong: the sample's shadow moves as if the positions should "
            f"be used {orientation_text(matrix)}. Change them to match, or run with auto.",
            (remedies.turning(result, matrix), remedies.AUTOMATIC),
        )
        return
    if likeness(solver.statistics.moments, result.positions).max() < 0.25:
        yield _OUT_OF_ORDER
    yield from advice
    if slide.clarity <= 5 and not was_searched:
        reason = "The orientation may be wrong: an automatic run tries the flips and rotations."
        yield Concern(reason, (remedies.AUTOMATIC,))
    automatic = () if was_searched else (remedies.AUTOMATIC,)
    yield Concern(
        "Check the length of the step against the pixel size, the order of the frames and the "
        "probe guess. A thick sample needs slices, and a partly coherent beam more probe_modes.",
        (*automatic, remedies.more_modes(result), remedies.STEP, remedies.SLICES),
    )
