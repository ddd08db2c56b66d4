"""What is checked before a run allocates anything large."""

from __future__ import annotations

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..control import Control, raise_if_stopped
from ..errors import ScanError, ScanWarning
from ..frames import dead_values, iter_blocks, read_frames
from ..result import Result
from ..scan import Scan, typical_step
from ..settings import Settings
from ..solvers.layout import Layout
from ..solvers.runtime import checkpoint
from ..solvers.runtime.first_state import Job
from .first_probe import intensity

# These may change when a run is resumed.
_FREE_ON_RESUME = {
    "epochs",
    "tolerance",
    "threads",
    "memory_limit",
    "scratch_folder",
    "checkpoint_seconds",
}


def checked_job(
    scan: Scan, settings: Settings | None, start: Result | None, folder: Path | None, resume: bool
) -> Job:
    for name, value, kind in (("scan", scan, Scan), ("settings", settings or Settings(), Settings)):
        if not isinstance(value, kind):
            raise ScanError(f"{name} is a {type(value).__name__}. Pass a {kind.__name__}.")
    if resume:
        if folder is None:
            raise ScanError("resume needs the checkpoint folder to resume from.")
        return resumed_job(scan, settings, folder)
    if folder is not None and checkpoint.holds_checkpoint(folder):
        raise ScanError(f"{folder} holds a checkpoint. Resume from it, or choose another folder.")
    settings = settings or Settings()
    if start is not None and not _fits(start, scan):
        raise ScanError(
            f"The earlier result has {len(start.positions)} windows of {start.probe.shape[1:]}, "
            f"but the scan has {len(scan)} of {scan.frame_shape}. Go on with the same scan."
        )
    _warn_of_no_overlap(scan)
    return Job(scan, settings, Layout.of(scan, settings, start), start)


def resumed_job(scan: Scan, asked: Settings | None, folder: Path) -> Job:
    saved = checkpoint.open_checkpoint(folder)
    if not _fits(saved.result, scan):
        raise checkpoint.other_data(folder)
    settings = saved.result.settings
    if asked is not None:
        # What the caller did not choose stays as it was.
        given = asked.model_dump(include=asked.model_fields_set)
        for name in given.keys() - _FREE_ON_RESUME:
            if given[name] not in ("auto", getattr(settings, name)):
                raise ScanError(
                    f"The checkpoint in {folder} has {name}={getattr(settings, name)!r}, not "
                    f"{given[name]!r}. Resume with its settings, or start from its result."
                )
        settings = settings.replace(
            **{name: given[name] for name in given.keys() & _FREE_ON_RESUME}
        )
    return Job(replace(scan, probe=saved.result.probe), settings, saved.layout, resumed=folder)


def _fits(result: Result, scan: Scan) -> bool:
    return len(result.positions) == len(scan) and result.probe.shape[1:] == scan.frame_shape


def _warn_of_no_overlap(scan: Scan) -> None:
    step, width = typical_step(scan.positions), float(min(scan.frame_shape))
    if scan.probe is not None:
        modes = scan.probe.reshape(-1, *scan.frame_shape)
        brightest = np.sort(intensity(modes / np.abs(modes).max()), axis=None)[::-1].cumsum()
        area = np.searchsorted(brightest, 0.95 * brightest[-1]) + 1
        # A guess is often narrower than the true probe.
        width = min(width, 1.5 * np.sqrt(4 * area / np.pi))
    if not 0 < step < width:
        found = f"{step:.3g} pixels apart" if step else "all in one place"
        warnings.warn(
            f"The positions are {found}, and the probe is at most {width:.3g} wide, so the scan "
            "has no overlap to fix the phase. Check the positions' units and the probe.",
            ScanWarning,
            stacklevel=4,
        )


def refuse_blank(scan: Scan, control: Control) -> None:
    """Read until some light is found, which is nearly always in the first frame."""

    def is_lit(frames: np.ndarray) -> bool:
        lit = (frames > 0) & ~dead_values(frames)
        return bool((lit if scan.valid_pixels is None else lit & scan.valid_pixels).any())

    if is_lit(read_frames(scan.patterns, [0])):
        return
    for _, frames in iter_blocks(scan.patterns):
        raise_if_stopped(control)
        if is_lit(frames):
            return
    raise ScanError(
        "The patterns are blank: no working pixel holds a positive value. "
        "Check the dataset, the mask and the dark frame."
    )
