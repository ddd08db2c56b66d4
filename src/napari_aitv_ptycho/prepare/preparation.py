"""The choices made between reading a scan and reconstructing it."""

from __future__ import annotations

import os
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from ..options import Options
from ..settings import Count, Positive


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
    """Keep a square of this width around the beam. In the far field the image gets coarser."""
    binning: Count = 1
    """Sum square blocks this many pixels wide, after cropping. In the far field the probe's window
    gets smaller."""
    pad: Annotated[int, Field(ge=2, le=4096)] | None = None
    """After binning, pad each pattern with masked pixels to this width, which is at most 4096. In
    the far field the image gets finer."""
    dark_file: FileName = None
    """A .npy, TIFF or HDF5 file (FILE or FILE::DATASET) with a dark frame to subtract. A stack
    is averaged."""
    mask_file: FileName = None
    """A .npy, TIFF, PNG or HDF5 file (FILE or FILE::DATASET) with a mask of the detector. Its more
    common value is taken to mark the good pixels, unless its name says that it marks good or bad
    pixels."""
    mask_hot_pixels: bool = True
    """Mask lone pixels that read far above their neighbours whatever the position."""
    saturation: Literal["auto", "none"] | Positive = "auto"
    """Readings at or above this are left unconstrained. "auto" looks for readings that pile up at
    the top of the detector's range."""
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
