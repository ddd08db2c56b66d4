"""What is checked before a run allocates anything large."""

from __future__ import annotations

import math
import tempfile
import warnings
from dataclasses import astuple
from pathlib import Path

import numpy as np

from ..control import Control
from ..errors import ScanError, ScanWarning
from ..frames import dead_values, iter_blocks, read_frames
from ..geometry import Geometry
from ..prepare.selection import distant_strays
from ..prepare.steps import describe_strays, step_warnings
from ..reading.watching import watching_run
from ..result import Result
from ..scan import Scan
from ..settings import MOST_MODES, Settings
from ..solvers.runtime import checkpoint

# These may change when a run is resumed.
FREE_ON_RESUME = {
    "epochs",
    "tolerance",
    "threads",
    "memory_limit",
    "scratch_folder",
    "checkpoint_seconds",
}


def check_kinds(scan: Scan, settings: Settings | None, start: Result | None) -> None:
    kinds = ("scan", scan, Scan), ("settings", settings, Settings), ("start", start, Result)
    for name, value, kind in kinds:
        if not isinstance(value, kind) and (value is not None or kind is Scan):
            raise ScanError(f"{name} is a {type(value).__name__}. Pass a {kind.__name__}.")


def check_new_run(scan: Scan, settings: Settings, start: Result | None, auto: bool) -> None:
    if start is not None:
        _check_start(start, scan)
    elif not auto and len(strays := distant_strays(scan.positions, scan.frame_shape)):
        raise ScanError(
            f"The scan has {describe_strays(strays)}. Check the positions' units, drop such frames "
            "with prepare_scan, or run with auto."
        )
    geometry = scan.geometry or Geometry()
    if settings.slices > 1:
        if not (geometry.pixel_m and geometry.wavelength_m):
            raise ScanError(
                "Slices need the wavelength and the object's pixel size, since the wave is "
                "propagated from each slice to the next. Give the scan its geometry."
            )
        if settings.slice_spacing_m is None:
            raise ScanError(
                "Slices need slice_spacing_m, which is the sample's thickness divided by slices."
            )
    if settings.probe_modes > (pixels := math.prod(scan.frame_shape)):
        raise ScanError(f"A probe can have at most {pixels} modes here. Lower probe_modes.")
    for warning in step_warnings(scan):
        warnings.warn(warning, ScanWarning, stacklevel=4)


def _check_start(start: Result, scan: Scan) -> None:
    if not _fits(start, scan):
        raise ScanError(
            f"The earlier result has {len(start.positions)} windows of {start.probe.shape[1:]}, "
            f"but the scan has {len(scan)} of {scan.frame_shape}. Go on with the same scan."
        )
    arrays = start.slices, start.probe, start.positions
    is_whole = start.slices.ndim == 3 and start.slices.size and 0 < len(start.probe) <= MOST_MODES
    is_whole = is_whole and start.positions.shape == scan.positions.shape
    if not (is_whole and start.probe.any() and all(np.isfinite(array).all() for array in arrays)):
        raise ScanError("The earlier result is blank, misshapen or not finite. Start a new run.")


def check_folder(folder: Path, resume: bool) -> None:
    if not resume and checkpoint.holds_checkpoint(folder):
        raise ScanError(f"{folder} holds a checkpoint. Resume from it, or choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not resume:
            tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ScanError(f"Cannot write in {folder}: {error.strerror}. Choose another.") from None


def resumed_settings(scan: Scan, asked: Settings | None, saved: Result, folder: Path) -> Settings:
    """The checkpoint's settings, with those changes that a resumed run may make."""
    if not (_fits(saved, scan) and _is_same(saved.geometry, scan.geometry)):
        raise checkpoint.other_data(folder)
    settings, given = saved.settings, asked.model_dump(exclude_unset=True) if asked else {}
    for name in given.keys() - FREE_ON_RESUME:
        if given[name] not in ("auto", getattr(settings, name)):
            raise ScanError(
                f"The checkpoint in {folder} has {name}={getattr(settings, name)!r}, not "
                f"{given[name]!r}. Resume with its settings, or start from its result."
            )
    changes = {name: given[name] for name in given.keys() & FREE_ON_RESUME}
    return settings.replace(**changes)


def _fits(result: Result, scan: Scan) -> bool:
    return len(result.positions) == len(scan) and result.probe.shape[1:] == scan.frame_shape


def _is_same(saved: Geometry | None, given: Geometry | None) -> bool:
    """Whether all that both state agrees."""
    pairs = zip(astuple(saved or Geometry()), astuple(given or Geometry()), strict=True)
    return all(a is None or b is None or np.allclose(a, b, rtol=1e-6, atol=0) for a, b in pairs)


def refuse_blank(scan: Scan, control: Control) -> None:
    """Read until some light is found, which is nearly always in the first frame."""

    def is_lit(frames: np.ndarray) -> bool:
        lit = (frames > 0) & ~dead_values(frames)
        return bool((lit if scan.valid_pixels is None else lit & scan.valid_pixels).any())

    if is_lit(read_frames(scan.patterns, [0])):
        return
    on_progress = watching_run(control, "Looking for a pattern with light")
    for _, frames in iter_blocks(scan.patterns, on_progress=on_progress):
        if is_lit(frames):
            return
    raise ScanError(
        "The patterns are blank: no working pixel holds a positive value. "
        "Check the dataset, the mask and the dark frame."
    )
