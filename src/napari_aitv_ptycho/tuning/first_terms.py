"""The values from which the instrument's terms start."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..optics.estimate import Estimate, ProbeVariation
from ..result import Result
from ..scan import Scan
from ..settings import Settings
from ..solvers.runtime.loop import Solver
from ..solvers.state import chosen
from ..solvers.terms.varying_probe import COMPONENTS
from .first_probe import brightness
from .sample import Sample

# A trend of the beam with position is descan, and not the sample's own phase, if it would give the
# object a bowl this deep, in radians, and stands out from the scatter by this many standard errors.
_LEAST_BOWL, _LEAST_STANDARD_ERRORS = 1.5, 8
# Descan goes straight on to the scan's edge, and a sample's dome levels off. So the trend must
# also be this many times the bend that is left in the beam's smoothed path.
_LEAST_STRAIGHTNESS = 3.5
_REWEIGHTINGS, _BEND_DEGREE = 20, 4


def with_terms(
    estimate: Estimate, settings: Settings, solver: Solver, sample: Sample, earlier: Result | None
) -> Estimate:
    """`estimate` with each term that is switched on, carried over from `earlier` if it has it."""
    flux, background, variation = (
        (earlier.flux, earlier.background, earlier.probe_variation) if earlier else (None,) * 3
    )
    if settings.fit_flux:
        flux = _monitored_flux(solver.scan) if flux is None else flux
        estimate = replace(estimate, flux=flux)
    if settings.fit_background:
        if background is None:
            background = first_background(sample, chosen(settings.detector_gain))
        estimate = replace(estimate, background=background)
    if settings.varying_probe:
        fresh = _first_variation(estimate, settings.seed)
        if variation is None:
            walk = None if earlier else descan(solver, estimate.positions)
            variation = fresh if walk is None else replace(fresh, tilts=walk)
        elif variation.components.shape != fresh.components.shape:
            variation = replace(fresh, tilts=variation.tilts, focus=variation.focus)
        estimate = replace(estimate, variation=variation)
    return estimate


def _monitored_flux(scan: Scan) -> np.ndarray:
    """A reading that cannot be a flux counts as a usual one."""
    readings = np.ones(len(scan)) if scan.monitor is None else scan.monitor
    is_usable = np.isfinite(readings) & (readings > 0)
    flux = np.where(is_usable, readings, np.median(readings[is_usable]) if is_usable.any() else 1)
    return flux / flux.mean()


def first_background(sample: Sample, gain: float) -> np.ndarray:
    """The steady light outside the direct beam.

    Speckle varies from pattern to pattern by as much as its mean, so what does not vary is no
    speckle. The direct beam is steady too, and under it the level around it stands in.
    """
    frames = sample.pairs.reshape(-1, *sample.mean.shape)
    speckle = np.sqrt(ndimage.uniform_filter(frames.var(axis=0) - gain * sample.mean, 3).clip(0))
    steady = np.clip(sample.mean - speckle, 0, None)
    outside = sample.mean < 0.1 * brightness(sample.mean)
    if outside.mean() < 0.2:
        return np.zeros_like(steady)
    return np.minimum(steady, np.quantile(steady[outside], 0.9))


def _first_variation(estimate: Estimate, seed: int) -> ProbeVariation:
    """The shapes start blank. Their weights start as slow drifts, with something of all else."""
    count = len(estimate.positions)
    steady = ProbeVariation.steady(count, estimate.probe.shape, COMPONENTS)
    drifts = np.cos(np.outer(np.linspace(0, np.pi, count), np.arange(1, COMPONENTS + 1)))
    jitter = np.random.default_rng(seed).normal(0, 0.7, drifts.shape)
    return replace(steady, weights=drifts + jitter)


def descan(solver: Solver, positions: np.ndarray) -> np.ndarray | None:
    """Each pattern's shift in detector pixels, if the beam clearly walks with the scan."""
    scan, moments = solver.scan, solver.statistics.moments
    lit = moments[:, 0] > 0
    if (scan.geometry and scan.geometry.near_field) or lit.sum() < 16:
        return None
    centres = moments[lit, 1:] / moments[lit, :1]
    places = positions - positions[lit].mean(axis=0)
    slopes, rest = _robust_trend(places[lit], centres)
    walk = places @ slopes
    size = np.mean(walk[lit] ** 2)
    bowl = np.pi * np.abs(walk / scan.frame_shape * np.hypot(*places.T)[:, None]).max()
    is_clear = lit.sum() * size > 2 * _LEAST_STANDARD_ERRORS**2 * np.var(rest, axis=0).mean()
    is_straight = size > _LEAST_STRAIGHTNESS**2 * _squared_bend(places[lit], rest)
    return walk if is_clear and is_straight and bowl > _LEAST_BOWL else None


def _robust_trend(places: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Slopes that follow most of the patterns, whatever a particle does to some, and the rest."""
    basis, weights = np.column_stack([places, np.ones(len(places))]), np.ones((len(places), 1))
    for _ in range(_REWEIGHTINGS):
        fitted = np.linalg.lstsq(basis * weights, centres * weights)[0]
        rest = centres - basis @ fitted
        squares = (rest**2).sum(axis=1, keepdims=True)
        weights = 1 / np.sqrt(1 + squares / (2 * np.median(squares) + 1e-30))
    return fitted[:2], rest


def _squared_bend(places: np.ndarray, rest: np.ndarray) -> float:
    """The typical square of the smooth part of `rest`, beyond what its scatter would give."""
    rows, columns = (places / (np.abs(places).max(axis=0) + 1e-30)).T
    basis = np.polynomial.legendre.legvander2d(rows, columns, [_BEND_DEGREE] * 2)
    smooth = basis @ np.linalg.lstsq(basis, rest)[0]
    by_chance = np.mean((rest - smooth) ** 2) * basis.shape[1] / len(basis)
    return float(np.median((smooth**2).mean(axis=1)) - by_chance)
