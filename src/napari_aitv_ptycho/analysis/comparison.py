"""Scoring a reconstruction against a known object."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage
from skimage.metrics import structural_similarity
from skimage.registration import phase_cross_correlation

from ..errors import ScanError
from ..optics.propagation import shifted
from ..prepare.reframing import cut
from ..result import Result
from .phase import checked_region, lit_region, phase_plane, plane_wave

_SSIM_WINDOW = 11
_GUARD_PX = 16


@dataclass(frozen=True, eq=False)
class Comparison:
    """`error` is |image - truth| / |truth - its mean|: 1 is no better than a blank image."""

    magnitude_ssim: float
    phase_ssim: float
    error: float
    aligned: np.ndarray = field(repr=False)
    region: np.ndarray = field(repr=False)

    def __str__(self) -> str:
        return (
            f"SSIM {self.magnitude_ssim:.3f} (magnitude), {self.phase_ssim:.3f} (phase); "
            f"error {self.error:.3f}"
        )


def compare(
    result: Result,
    truth: np.ndarray,
    positions: np.ndarray | None = None,
    *,
    region: np.ndarray | None = None,
) -> Comparison:
    """Score `result` after removing what no data can fix: scale, shift and phase ramp.

    `positions` are the windows' places in `truth`, as a simulated scan's are. Without them the two
    images are taken to share their middle. `region` masks `truth`; by default it is the lit part.
    """
    truth = np.asarray(truth)
    if truth.ndim != 2 or min(truth.shape) < _SSIM_WINDOW or not np.isfinite(truth).all():
        raise ScanError(f"The truth has shape {truth.shape}. Give one finite, complex image.")
    if positions is None:
        offset = np.subtract(result.object.shape, truth.shape) / 2
    elif np.shape(positions) == result.positions.shape:
        offset = (result.positions - positions).mean(axis=0)
    else:
        raise ScanError(
            f"The result has {len(result.positions)} positions, and {len(positions)} were given. "
            "Give those of the scan that was reconstructed."
        )
    if region is None:
        region = cut(lit_region(result), np.rint(offset).astype(int), truth.shape)
    region = checked_region(region, truth.shape)
    image = aligned(result.object, truth, offset, region)

    def ssim(found: np.ndarray, known: np.ndarray) -> float:
        # The settings of Wang et al. (2004), which the paper uses.
        window = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}
        local = structural_similarity(found, known, data_range=1, full=True, **window)[1]
        return float(local[region].mean())

    # Each pixel's phase is taken on the truth's branch, so that a wrap is no error.
    phase = np.angle(truth) + np.angle(image * truth.conj())
    contrast = np.linalg.norm(truth[region] - truth[region].mean()) or np.linalg.norm(truth[region])
    return Comparison(
        ssim(np.abs(image), np.abs(truth)),
        ssim(phase, np.angle(truth)),
        float(np.linalg.norm((image - truth)[region]) / contrast),
        image,
        region,
    )


def aligned(
    image: np.ndarray, reference: np.ndarray, offset: np.ndarray, region: np.ndarray
) -> np.ndarray:
    """`image` on the grid of `reference`, matched over `region` in shift, ramp and scale.

    `offset` is roughly where the reference's first pixel lies in `image`.
    """
    taper = ndimage.uniform_filter(region.astype(np.float32), 9, mode="constant") * region

    def edges(wave: np.ndarray) -> np.ndarray:
        return (wave - ndimage.uniform_filter(wave, 7)) * taper

    def matched(at: np.ndarray) -> np.ndarray:
        corner = np.rint(at).astype(int)
        rows, columns = (
            np.arange(first - _GUARD_PX, first + side + _GUARD_PX).clip(0, size - 1)
            for first, side, size in zip(corner, reference.shape, image.shape, strict=True)
        )
        inner = (slice(_GUARD_PX, -_GUARD_PX),) * 2
        block = image[np.ix_(rows, columns)]
        slope, _ = phase_plane(block[inner] * reference.conj() * region)
        # A steep ramp goes first, since the fractional shift would alias it.
        level = np.outer(np.exp(-1j * slope[0] * rows), np.exp(-1j * slope[1] * columns))
        moved = shifted(block * level.astype(np.complex64), corner - at)[inner]
        slope, _ = phase_plane(moved * reference.conj() * region)
        moved = moved * plane_wave(moved.shape, -slope, 0)
        power = np.vdot(moved[region], moved[region]).real
        return moved * (np.vdot(moved[region], reference[region]) / (power or 1))

    wanted = edges(reference.astype(np.complex64))
    best = matched(offset)
    for _ in range(2):
        found = edges(best)
        if not (found.any() and wanted.any()):
            break
        lag = phase_cross_correlation(wanted, found, upsample_factor=50, normalization=None)[0]
        offset = offset - lag
        moved = matched(offset)
        # An early, featureless image correlates with nothing, and must not be moved by chance.
        if np.linalg.norm((moved - reference)[region]) >= np.linalg.norm(
            (best - reference)[region]
        ):
            break
        best = moved
    return best.astype(np.complex64)
