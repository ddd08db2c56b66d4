"""Containers with no convention, in which the scan is found by shapes and names."""

from __future__ import annotations

import math
import os
import re
from contextlib import suppress
from pathlib import Path

from ...errors import ScanError
from ...units import words
from ..calibration import calibrate_by_name, states_a_raster
from ..companions import add_companions
from ..containers import Contents, contents_of, is_container, matlab, npy, tiff, zarr_store
from ..containers.combined import GreyArray
from ..containers.frame_files import FrameFiles
from ..errors import AmbiguousFile
from ..positions.conversion import stored_positions
from ..positions.named import find_positions, position_counts
from ..record import Format, Positions, Record
from ..scan_options import ScanOptions
from ..source import Source
from ..stored import StoredArray
from ..visit import once_a_visit

_LEAST_FRAME_SIDE = 5
_NOT_PATTERNS = re.compile(r"\b(dark|flat|white|mask|probe|obj|background|weight)")
# What this and other programs call the files that they write beside a scan.
_RESULT = re.compile(
    r"\b(results?|recons?|reconstruct\w+|niter|checkpoint|phase|magnitude|amplitude|previews?)\b"
)
_POSITIONS_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".npy")


def _layouts(array: StoredArray) -> list[tuple[int, ...]]:
    """The orders of its axes that make `array` a stack, the likeliest first."""
    axes = tuple(range(len(array.sides)))
    if array.dtype.kind == "c" or len(axes) not in (3, 4):
        return []
    layouts = [axes, (*axes[2:], 0, 1)]
    if array.from_matlab:
        # On disk, MATLAB's (h, w, N) is (N, w, h). Its (N, h, w), which Python saves, is reversed.
        layouts = [(*axes[:-2], axes[-1], axes[-2]), axes[::-1]]

    def is_oblong(layout: tuple[int, ...]) -> bool:
        return array.sides[layout[-1]] != array.sides[layout[-2]]

    if array.from_matlab and len(axes) == 3:
        layouts.sort(key=is_oblong)
    if min(array.sides[axis] for axis in layouts[0][-2:]) < _LEAST_FRAME_SIDE:
        return []  # A colour picture, or positions on a grid.
    return [o for o in layouts if min(array.sides[a] for a in o[-2:]) >= _LEAST_FRAME_SIDE]


def _fitting(array: StoredArray, counts: set[int]) -> list[tuple[int, ...]]:
    return [o for o in _layouts(array) if math.prod(array.sides[a] for a in o[:-2]) in counts]


def names_no_patterns(name: str) -> bool:
    """Whether a file or a folder is named as a dark frame, a result or the like."""
    title = " ".join(words(name))
    return bool(_NOT_PATTERNS.search(title) or _RESULT.search(title))


def stacks_in(contents: Contents) -> list[StoredArray]:
    stacks = [a for a in contents.distinct() if _layouts(a) and not _NOT_PATTERNS.search(a.title)]
    if not contents.path.is_dir() or zarr_store.recognises(Source(contents.path)):
        return stacks
    # A series of frames may be of a sample with such a word in its name.
    others = [stack for stack in stacks if not _RESULT.search(stack.title)]
    return others or [stack for stack in stacks if isinstance(stack, FrameFiles)]


def _in_grey(array: StoredArray) -> StoredArray:
    """A stack of colour pictures in a container that has no word for colour."""
    *_, height, width, channels = (0, 0, 0, *array.shape)
    is_colour = channels in (3, 4) and array.dtype.kind == "u" and len(array.shape) in (4, 5)
    fits = is_colour and min(height, width) >= _LEAST_FRAME_SIDE
    return GreyArray(array, len(array.shape) - 1) if fits else array


def _chosen_stack(contents: Contents, name: str | None, counts: set[int]) -> StoredArray:
    stacks = stacks_in(contents)
    if name:
        array = contents.named(name, "patterns_dataset", (stack.name for stack in stacks))
        if not _layouts(array):
            raise ScanError(
                f"{array} has shape {array.shape} and type {array.dtype}, so it cannot be the "
                "patterns. Set patterns_dataset to a stack of real intensities, (N, h, w) or "
                "(rows, columns, h, w)."
            )
        return array
    fitting = [stack for stack in stacks if _fitting(stack, counts)]
    stacks = [s for s in fitting or stacks if not s.is_piece] or fitting
    if len(stacks) > 1:
        names = [stack.name for stack in stacks]
        raise AmbiguousFile.among(f"{contents.path} has several stacks", "patterns_dataset", names)
    if stacks:
        return stacks[0]
    for problem in contents.broken.values():
        raise ScanError(problem)
    held = ", ".join(f"{a.name} {a.shape}".strip() for a in contents.distinct()[:8] if a.sides)
    raise ScanError(
        f"{contents.path} holds no stack of patterns; its arrays are: {held or 'none'}. "
        "Open a file with an array of (N, h, w) or (rows, columns, h, w), or a folder of frames."
    )


@once_a_visit
def _positions_files(path: Path) -> list[Path]:
    """Files that plainly hold this stack's positions: in its folder, or beside it."""
    own = re.compile(
        rf"({re.escape(path.stem)}[\W_]*)?(scan[\W_]*)?pos(itions?)?(_[a-z]{{2}})*", re.I
    )
    names = os.listdir(path) if path.is_dir() else []  # noqa: PTH208
    inside = [path / name for name in names if "pos" in name.rpartition(".")[0].lower()]
    beside = [p for p in path.parent.iterdir() if own.fullmatch(p.stem)]
    for paths in (inside, [p for p in beside if p.stem.startswith(path.stem)], beside):
        if found := sorted(p for p in paths if p.suffix.lower() in _POSITIONS_SUFFIXES):
            return found
    return []


def _positions(contents: Contents, count: int) -> Positions | None:
    if found := find_positions(contents, count, None):
        return found
    paths = _positions_files(contents.path)
    if len(paths) > 1:
        problem = f"There are several files of positions for {contents.path}"
        raise AmbiguousFile.among(problem, "positions_file", map(str, paths))
    return stored_positions(paths[0], count, None) if paths else None


def _holds_scan(source: Source) -> bool:
    if npy.is_packed_archive(source):
        return True
    if matlab.recognises(source):
        return matlab.may_hold_scan(source)
    is_folder = source.path.is_dir() and not zarr_store.recognises(source)
    if (is_folder or tiff.recognises(source)) and not _positions_files(source.path):
        return False  # Without listing what may be thousands of pictures.
    contents = contents_of(source)
    stacks, counts = stacks_in(contents), position_counts(contents)
    if any(_fitting(stack, counts) for stack in stacks):
        return True
    if not stacks:
        return bool(contents.broken and counts)
    return states_a_raster(contents) or bool(_positions_files(source.path))


def stands_alone(source: Source) -> bool:
    """Whether a file in a folder is a whole scan by itself, and no part of a series of frames."""
    if tiff.recognises(source):
        return False
    contents = contents_of(source)
    stacks, counts = stacks_in(contents), position_counts(contents)
    is_master = "master" in source.path.stem
    return any(is_master or _fitting(s, counts) or states_a_raster(contents) for s in stacks)


def _counts(contents: Contents, options: ScanOptions) -> set[int]:
    """How many patterns there may be, which tells a stack from others and its axes apart."""
    if options.raster_shape:
        return {math.prod(options.raster_shape)}
    if options.positions_file:
        try:
            given = stored_positions(options.positions_file, None, options.positions_dataset)
        except AmbiguousFile:  # The stack's length may yet settle it.
            return set()
        return {len(given.values)}
    counts = position_counts(contents)
    if not counts and contents.path.is_dir():
        for path in _positions_files(contents.path)[:1]:
            with suppress(ScanError):  # It is reported if these positions come to be needed.
                counts.add(len(stored_positions(path, None, options.positions_dataset).values))
    return counts


def _read(source: Source, options: ScanOptions) -> Record:
    contents = contents_of(source)
    contents.arrays[:] = map(_in_grey, contents.arrays)
    counts = _counts(contents, options)
    stack = _chosen_stack(contents, options.patterns_dataset, counts)
    layout = (_fitting(stack, counts) or _layouts(stack))[0]
    frames = stack.lazy(layout)
    record = Record(frames=frames)
    record.positions = lambda: _positions(contents, math.prod(frames.shape[:-2]))
    stored_shape = stack.shape[::-1] if stack.from_matlab else stack.shape
    record.notes.append(
        f"The patterns are in {stack.name or 'its array'}, stored as {stored_shape} and read "
        f"as {frames.shape}."
    )
    if isinstance(stack, GreyArray):
        record.notes.append("Each pixel is the brightest of its red, green and blue.")
    record.notes.extend(list(contents.broken.values())[:3])
    calibrate_by_name(record, contents)
    add_companions(
        record,
        contents,
        stack,
        lambda a: a.lazy(_layouts(a)[0]) if _layouts(a) else a.load_frames(),
    )
    return record


FORMAT = Format("a plain container", is_container, _read, _holds_scan)
