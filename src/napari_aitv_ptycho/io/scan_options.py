"""What a file lacks or gets wrong."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, PositiveFloat, PositiveInt, model_validator

from ..options import Options
from ..prepare.preparation import FileName

PositionsUnit = Literal["px", "m", "mm", "um", "nm", "angstrom"]
PositionsOrder = Literal["xy", "yx"]


def _unwrapped(value: Any) -> Any:
    # A form or a flag gives a list, however many numbers were typed.
    return value[0] if isinstance(value, list | tuple) and len(value) == 1 else value


OneOrTwoSizes = Annotated[
    PositiveFloat | tuple[PositiveFloat, PositiveFloat] | None, BeforeValidator(_unwrapped)
]

_ALTERNATIVES = (
    ("positions_file", "raster_step_m", "raster_step_px"),
    ("energy_ev", "voltage_v", "wavelength_m"),
    ("detector_pixel_m", "detector_pixel_rad", "object_pixel_m"),
)


class ScanOptions(Options):
    """Values that supply what a file lacks. One that is set overrides the file."""

    patterns_dataset: str | None = None
    """Which array in the file holds the patterns, or which scan in a folder."""
    positions_dataset: str | None = None
    """Which array holds the positions, or two arrays or text columns as 'X,Y'."""
    probe_dataset: str | None = None
    """Which array in the file holds a first guess of the probe."""

    positions_file: FileName = None
    """A file of positions: CSV or text, HDF5, MATLAB, npy or npz."""
    positions_unit: PositionsUnit | None = None
    """The unit of the stored positions; px means object pixels."""
    positions_order: PositionsOrder | None = None
    """Whether the stored positions are (x, y), or (y, x), which is (row, column)."""

    raster_step_m: OneOrTwoSizes = None
    """The step of a raster scan in metres, in place of stored positions. Give two values for
    different steps between lines and along a line."""
    raster_step_px: OneOrTwoSizes = None
    """The step of a raster scan in object pixels, in place of stored positions. Give two values for
    different steps between lines and along a line."""
    raster_shape: tuple[PositiveInt, PositiveInt] | None = None
    """The raster's rows and columns, where the stack's shape does not show them."""
    raster_rotation_deg: float | None = None
    """The raster's rotation against the detector, anticlockwise on the screen."""
    raster_snake: bool = False
    """Every second line of the raster runs backwards."""

    energy_ev: PositiveFloat | None = None
    """The photon energy in electronvolts."""
    voltage_v: PositiveFloat | None = None
    """The electrons' accelerating voltage in volts."""
    wavelength_m: PositiveFloat | None = None
    """The wavelength in metres."""
    distance_m: PositiveFloat | None = None
    """The distance from sample to detector, or the camera length, in metres."""
    detector_pixel_m: OneOrTwoSizes = None
    """The size of a stored detector pixel in metres. Give two values if its height and width
    differ."""
    detector_pixel_rad: OneOrTwoSizes = None
    """The angle that a stored detector pixel spans, in radians. Give two values if its height and
    width differ."""
    object_pixel_m: OneOrTwoSizes = None
    """The object's pixel in metres, for the patterns as stored, before any cropping. Give two
    values if its height and width differ."""
    near_field: bool = False
    """The patterns are near-field holograms."""
    focus_distance_m: PositiveFloat | None = None
    """How far the sample stands past the focus of a near-field cone beam, in metres."""

    ignore_mask: bool = False
    """Leave out the file's own mask of bad pixels, and its count cutoff."""
    ignore_dark: bool = False
    """Do not subtract the file's own dark frame."""
    ignore_flat: bool = False
    """Do not divide by the file's own flat field."""

    @property
    def replaces_positions(self) -> bool:
        """Whether the positions come from somewhere other than the format's own place."""
        steps = (self.raster_step_m, self.raster_step_px)
        return any((self.positions_file, self.positions_dataset, *steps))

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        for names in _ALTERNATIVES:
            given = [name for name in names if getattr(self, name) is not None]
            if len(given) > 1:
                raise ValueError(f"{' and '.join(given)} say the same thing. Give only one.")
        return self
