"""A reconstruction after some epoch."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np

from . import result_file
from .files import PathLike
from .geometry import Geometry
from .optics.estimate import Estimate, ProbeVariation
from .result_file import is_result_file
from .settings import Settings

__all__ = ["Result", "Verdict", "is_result_file"]


@dataclass(frozen=True)
class Verdict:
    """Whether a finished run can be trusted. Each reason says what was seen, and what to try."""

    grade: Literal["good", "doubtful", "failed"]
    reasons: tuple[str, ...] = ()

    def __str__(self) -> str:
        return " ".join([f"Verdict: {self.grade}.", *self.reasons])


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The state of a run after an epoch. Its arrays are its own: later epochs leave them alone.

    Attributes
    ----------
    object
        The complex image. With slices, it is their product.
    probe
        `(modes, h, w)`. Recovered modes are orthogonal, strongest first.
    positions
        `(N, 2)`, each window's first pixel in `object`.
    history
        An array for each quantity, with a value for each epoch.
    settings
        The settings, with the values that the run chose.
    slices
        `(slices, H, W)`, upstream first.
    flux, background, probe_variation
        Each pattern's brightness, `(N,)`; the light that is added to all, `(h, w)`; and how each
        pattern's probe differs from `probe`. Each is None unless it was fitted.
    scan_positions
        The positions as the scan gave them, by which a later run knows whether they have changed.
    notes
        What the run found and changed, in plain sentences.
    verdict
        The judgement of a finished run. It is None while the run goes on.
    """

    object: np.ndarray
    probe: np.ndarray
    positions: np.ndarray
    history: dict[str, np.ndarray]
    settings: Settings
    _: KW_ONLY
    geometry: Geometry | None = None
    slices: np.ndarray = None  # type: ignore[assignment]
    flux: np.ndarray | None = None
    background: np.ndarray | None = None
    probe_variation: ProbeVariation | None = None
    scan_positions: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    verdict: Verdict | None = None

    def __post_init__(self) -> None:
        if self.slices is None or len(self.slices) == 1:
            object.__setattr__(self, "slices", np.asarray(self.object)[None])

    def __repr__(self) -> str:
        return "<Result of {} x {} after {} epochs>".format(*self.object.shape, self.epoch)

    @property
    def epoch(self) -> int:
        """Epochs done, counting from 1."""
        return len(self.history.get("seconds", ()))

    @property
    def mode_powers(self) -> np.ndarray:
        """Each probe mode's share of the power."""
        powers = (np.abs(self.probe) ** 2).sum(axis=(1, 2), dtype=np.float64)
        return powers / powers.sum()

    def save(self, path: PathLike) -> None:
        """Write a CXI file. A file of that name is replaced only once the new one is whole.

        If the disk is full, the result is kept in another folder, which the error names.
        """
        result_file.save(path, vars(self))

    @classmethod
    def load(cls, path: PathLike) -> Result:
        """Read a file that `save` wrote."""
        return result_of(result_file.load(path))


def result_of(stored: dict[str, Any]) -> Result:
    verdict = stored.pop("verdict")
    return Result(**stored, verdict=verdict and Verdict(verdict[0], tuple(verdict[1:])))


def estimate_of(result: Result) -> Estimate:
    """What the forward model needs of a result. The arrays are the result's own."""
    return Estimate(
        result.slices,
        result.probe,
        result.positions,
        result.flux,
        result.background,
        result.probe_variation,
        result.settings.slice_spacing_m,
    )
