"""The choices made between reading a scan and reconstructing it."""

from __future__ import annotations

import os
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ..options import Options
from ..settings import Auto, Count, Positive


def _as_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


FileName = Annotated[str | None, BeforeValidator(_as_text)]
Side = Annotated[int, Field(ge=2)]


class Preparation(Options):
    """How to correct a scan. Whatever "auto" decides is written to the scan's notes."""

    zero_frequency: Literal["auto", "center", "corner"] = "auto"
    """Where the file keeps the direct beam: near the middle, or split over the corners."""
    beam_center: Literal["auto", "keep"] | tuple[float, float] = "auto"
    """The beam's row and column, which move to the middle of the frame. "auto" moves only a beam
    that is clearly off centre, and "keep" moves nothing."""
    crop: Side | None = None
    """Keep this many pixels a side around the beam. In the far field the image gets coarser."""
    binning: Count = 1
    """Sum blocks of this many pixels a side, after cropping. In the far field the probe's window
    gets smaller."""
    pad: Side | None = None
    """Add masked pixels up to this many a side, after binning. In the far field the image gets
    finer."""
    dark_file: FileName = None
    """A .npy, TIFF or HDF5 file (FILE or FILE::DATASET) with a dark frame to subtract. A stack
    is averaged."""
    mask_hot_pixels: bool = True
    """Mask lone pixels that read far above their neighbours whatever the position."""
    saturation: Literal["auto", "none"] | Positive = "auto"
    """Readings at or above this are left unconstrained. "auto" looks for a pile-up at the top of
    a converter's range."""
    drop_frames: tuple[Annotated[int, Field(ge=0)], ...] = ()
    """Frames to leave out with their positions, counted from 0."""
    drop_blank_frames: bool = False
    """Leave out frames with next to no signal. This reads every frame."""
    check_all_frames: bool = False
    """Look for blank frames and bad pixels in every frame, and not only in a sample."""
    transpose: bool = False
    """Swap the positions' rows and columns."""
    flip_rows: bool = False
    """Mirror the positions top to bottom, after any transpose."""
    flip_columns: bool = False
    """Mirror the positions left to right, after any transpose."""
    rotation_deg: float = 0
    """Turn the positions anticlockwise on the screen, after any transpose and flips."""


# What each kind of guess needs, and what else it can use.
_NEEDS: dict[str, tuple[set[str], set[str]]] = {
    "auto": (set(), {"file"}),
    "mean": (set(), set()),
    "pinhole": (set(), {"diameter_m", "diameter_px"}),
    "zone_plate": ({"outer_zone_m"}, {"central_stop"}),
    "electron": ({"semi_angle_rad"}, {"voltage_v"}),
    "file": ({"file"}, set()),
}


class ProbeGuess(Options):
    """The probe that a run starts from."""

    kind: Literal["auto", "mean", "pinhole", "zone_plate", "electron", "file"] = "auto"
    """The model. "auto" takes the scan's own probe if it has one, else the mean pattern's."""
    defocus_m: float = 0
    """How far the sample stands past the focus or the pinhole. Negative if the focus lies beyond
    the sample (underfocus)."""
    diameter_m: Positive | None = None
    """The pinhole's diameter."""
    diameter_px: Positive | None = None
    """The pinhole's diameter in object pixels, for a scan with no geometry."""
    outer_zone_m: Positive | None = None
    """The width of the zone plate's outermost zone."""
    central_stop: Annotated[float, Field(ge=0, lt=1)] = 0
    """The central stop's diameter as a share of the zone plate's."""
    semi_angle_rad: Positive | None = None
    """The electron beam's convergence semi-angle."""
    voltage_v: Auto | Positive = "auto"
    """The electrons' accelerating voltage. "auto" takes the scan's wavelength."""
    file: FileName = None
    """An earlier result, or a .npy, TIFF or HDF5 file (FILE or FILE::DATASET) with a probe."""

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        given = set(self.model_dump(exclude_defaults=True)) - {"kind", "defocus_m"}
        needed, optional = _NEEDS[self.kind]
        for name in sorted(given - needed - optional):
            user = next(kind for kind in reversed(_NEEDS) if name in set.union(*_NEEDS[kind]))
            raise ValueError(
                f"{name} does not apply to a probe of kind {self.kind!r}. "
                f"Leave it out, or choose the kind {user!r}."
            )
        for name in needed - given:
            raise ValueError(f"A probe of kind {self.kind!r} needs {name}.")
        if self.kind == "pinhole" and len(given) != 1:
            raise ValueError("A probe of kind 'pinhole' needs either diameter_m or diameter_px.")
        return self
