"""What neighbouring patterns say of the geometry and the defocus, with no reconstruction.

Out of focus, a pattern is a shadow of the sample, which slides by the step over the probe's
*spread*: the pixels by which a ray of unit frequency misses the probe's centre. In focus there is
no shadow, but the beam's deflections are the gradient of the phase.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from ..sample import Sample, brightness

_ANGLES = np.deg2rad(np.arange(-90, 90, 3))
# A slide counts once it stands out by this many standard errors.
_LEAST_CLARITY = 3


@dataclass(frozen=True)
class Slide:
    """`matrix` turns the positions into the detector's frame. `clarity` is in standard errors."""

    matrix: np.ndarray
    spread: float
    clarity: float


def turn(angle: float, mirrored: bool = False) -> np.ndarray:
    """Anticlockwise on the screen, after any mirroring of the columns."""
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, -sin], [sin, cos]]) * (1, -1 if mirrored else 1)


class Shadows:
    def __init__(self, sample: Sample, near_field: bool = False) -> None:
        mean, moved = sample.mean, sample.offsets.any(axis=1)
        self._offsets, self._shape = sample.offsets[moved], np.array(mean.shape)
        shadows = (sample.pairs[moved] - mean) / (mean + 0.2 * brightness(mean))
        spectra = fft.rfft2(shadows)
        overlaps = fft.irfft2(spectra[:, 0] * spectra[:, 1].conj(), s=mean.shape)
        # What is the same in both directions is no slide.
        self._overlaps = overlaps - np.roll(overlaps[:, ::-1, ::-1], 1, axis=(1, 2))
        # A hologram slides by the step itself, as under a spread of one frame.
        self._sides = np.full(2, self._shape.max()) if near_field else self._shape

    def as_read(self) -> Slide:
        """The best slide with the positions as they are. Its spread is 0 if none shows."""
        slide = self._best([np.eye(2)], 200)
        return slide if slide.clarity > _LEAST_CLARITY else Slide(np.eye(2), 0.0, slide.clarity)

    def turned(self) -> Slide:
        """The best slide at any rotation, mirrored or not. Half a turn is a change of its sign."""
        coarse = self._best([turn(a, mirrored) for mirrored in (False, True) for a in _ANGLES], 70)
        return self._best(
            [turn(a) @ coarse.matrix for a in np.deg2rad(np.arange(-3, 3.1, 0.5))], 200
        )

    def _best(self, matrices: list[np.ndarray], count: int) -> Slide:
        if len(self._offsets) < 4:
            return Slide(np.eye(2), 0.0, 0.0)
        spreads = np.geomspace(self._shape.max() / 16, self._shape.max() * 32, count)
        moves = np.einsum("mab,jb->jam", matrices, self._offsets) * self._sides[:, None]
        contrasts = np.empty((len(moves), len(matrices), count), np.float32)
        for contrast, overlap, move in zip(contrasts, self._overlaps, moves, strict=True):
            slides = move[..., None] / spreads
            contrast[:] = ndimage.map_coordinates(overlap, slides, order=1, mode="grid-wrap")
            contrast *= (np.abs(slides) < self._shape[:, None, None] / 2).all(axis=0)
        mean = contrasts.mean(axis=0)
        best = np.unravel_index(np.abs(mean).argmax(), mean.shape)
        doubt = contrasts[:, best[0], best[1]].std() / np.sqrt(len(contrasts)) + 1e-30
        spread = float(np.sign(mean[best]) * spreads[best[1]])
        return Slide(matrices[best[0]], spread, float(abs(mean[best]) / doubt))


def curl_free_turn(sample: Sample) -> np.ndarray:
    """The orientation under which the beam's deflections look most like a gradient.

    A gradient changes three times as much along a step as across it.
    """
    pairs, shape = sample.pairs, sample.mean.shape
    profiles = pairs.sum(axis=3), pairs.sum(axis=2)
    centres = [(p * np.arange(p.shape[2])).sum(2) / (p.sum(2).clip(0) + 1e-30) for p in profiles]
    changes = np.diff(np.stack(centres, axis=2), axis=1)[:, 0] / shape
    steps = sample.offsets / (np.hypot(*sample.offsets.T)[:, None] + 1e-30)
    matrices = [turn(angle, mirrored) for mirrored in (False, True) for angle in _ANGLES]
    along = np.einsum("ja,mab,jb->mj", changes, matrices, steps)
    return matrices[int(np.abs(along).sum(axis=1).argmax())]


def snapped(matrix: np.ndarray, within_deg: float = 5) -> np.ndarray:
    """The nearest flip or transpose if it is that near, since stages are seldom turned a little."""
    nearest = np.rint(matrix)
    return nearest + 0.0 if np.abs(matrix - nearest).max() < np.deg2rad(within_deg) else matrix


def twin_sign(matrix: np.ndarray) -> float:
    """Of a far-field orientation and its half turn, the sign of the one that flips less."""
    return float(np.sign(matrix.flat[np.abs(matrix).round(3).argmax()]))


def orientation_text(matrix: np.ndarray) -> str:
    """What was done to the positions, in the words and the order of `Preparation`."""
    flips = {
        "with their rows flipped": np.diag([-1, 1]),
        "with their columns flipped": np.diag([1, -1]),
        "with their rows and columns flipped": -np.eye(2),
        "transposed": np.eye(2)[::-1],
    }
    for text, flip in flips.items():
        if np.allclose(matrix, flip, atol=1e-6):
            return text
    mirrored = np.linalg.det(matrix) < 0
    rotation = matrix @ np.eye(2)[::-1] if mirrored else matrix
    angle = np.degrees(np.arctan2(rotation[1, 0], rotation[0, 0]))
    return f"{'transposed and ' if mirrored else ''}turned by {angle:.3g} degrees"
