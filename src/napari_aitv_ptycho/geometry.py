"""The instrument's geometry, which gives pixels their physical size."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields

from scipy import constants

from .errors import ScanError


@dataclass(frozen=True, kw_only=True)
class Geometry:
    """What is known of the instrument, in SI units. Pairs are (row, column).

    `pixel_m` is the object's pixel, which is all that a far-field run needs. `focus_distance_m`
    is how far the sample stands past the focus of a cone beam. With `near_field` the patterns are
    holograms, which need the wavelength, the distance and the pixel.
    """

    pixel_m: tuple[float, float] | None = None
    wavelength_m: float | None = None
    distance_m: float | None = None
    near_field: bool = False
    focus_distance_m: float | None = None

    def __post_init__(self) -> None:
        if self.pixel_m is not None:
            object.__setattr__(self, "pixel_m", _pair(self.pixel_m))
        for name in (field.name for field in fields(self) if field.name.endswith("_m")):
            value = getattr(self, name)
            if value is not None and not all(0 < part < math.inf for part in _pair(value)):
                raise ScanError(f"{name} is {value}. Give a positive length in metres.")
        missing = [n for n in ("pixel_m", "wavelength_m", "distance_m") if getattr(self, n) is None]
        if self.near_field and missing:
            raise ScanError(f"Near-field propagation needs {' and '.join(missing)}.")

    @classmethod
    def from_detector(
        cls,
        frame_shape: tuple[int, int],
        *,
        wavelength_m: float,
        distance_m: float,
        detector_pixel_m: float | tuple[float, float],
        near_field: bool = False,
        focus_distance_m: float | None = None,
    ) -> Geometry:
        """The geometry of a detector `distance_m` behind the sample."""
        row_m, column_m = _pair(detector_pixel_m)
        if not (row_m > 0 and column_m > 0):
            raise ScanError(f"detector_pixel_m is {detector_pixel_m}. Give a positive length.")
        if near_field:
            magnification = _magnification(distance_m, focus_distance_m)
            pixel_m = (row_m / magnification, column_m / magnification)
        else:
            reach = wavelength_m * distance_m
            pixel_m = (reach / (frame_shape[0] * row_m), reach / (frame_shape[1] * column_m))
        return cls(
            pixel_m=pixel_m,
            wavelength_m=float(wavelength_m),
            distance_m=float(distance_m),
            near_field=near_field,
            focus_distance_m=focus_distance_m,
        )

    @property
    def magnification(self) -> float:
        """A cone beam's magnification; 1 for a parallel beam."""
        return _magnification(self.distance_m or 0, self.focus_distance_m)


def _pair(value: float | tuple[float, float]) -> tuple[float, float]:
    row, column = value if hasattr(value, "__len__") else (value, value)  # type: ignore[misc]
    return float(row), float(column)


def _magnification(distance_m: float, focus_distance_m: float | None) -> float:
    return 1 + distance_m / focus_distance_m if focus_distance_m else 1.0


def photon_wavelength_m(energy_ev: float) -> float:
    return constants.h * constants.c / (constants.e * energy_ev)


def electron_wavelength_m(voltage_v: float) -> float:
    """The relativistic de Broglie wavelength."""
    energy, rest = constants.e * voltage_v, constants.m_e * constants.c**2
    return constants.h * constants.c / math.sqrt(energy * (energy + 2 * rest))
