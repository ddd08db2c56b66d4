"""What a plain container holds beside its patterns, found by name and shape."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from pathlib import PurePosixPath

import dask.array as da
import numpy as np

from ..prepare.side_files.masks import good_pixels
from .containers import Contents
from .record import Record
from .stored import StoredArray

_PROBE = re.compile(r".*\b(probes?|illumination)\b.*")
_DARK = re.compile(r"(data )?dark(s| frames?| image)?")
_DARK_FIELD = re.compile(r"dark ?field")
_FLAT = re.compile(r"flat ?field|qe mask")
_FLAT_FLAG = re.compile(r"flat ?field( correction)? applied")
_MASK = re.compile(
    r"((pixel|det|detector) )?mask|(bad|dead) pixels?( mask)?|(valid|good)( pixels?)?( mask)?"
)
_CUTOFF = re.compile(r"saturation value|(countrate correction )?count cutoff")
_MONITOR = re.compile(r"((beam|flux) )?monitor( \d+)?( counts)?|i 0|ion ?chamber")
_NEAR_FIELD = re.compile(r"(is )?near ?field")


def add_companions(
    record: Record,
    contents: Contents,
    stack: StoredArray,
    load: Callable[[StoredArray], np.ndarray | da.Array],
) -> None:
    """`load` gives an array of one frame or of many, with each frame's axes last."""
    others = [array for array in contents.distinct() if array is not stack]
    shape = record.frames.shape[-2:]
    images = [a for a in others if a.sides[-2:] == shape[:: -1 if a.from_matlab else 1]]
    real = [image for image in images if image.dtype.kind != "c"]
    scalars = [array for array in others if not array.sides and array.dtype.kind != "c"]

    def only(arrays: list[StoredArray], what: str) -> StoredArray | None:
        if len(arrays) > 1:
            record.notes.append(
                f"Took no {what} from the file, since there are {len(arrays)} arrays that could "
                "hold one."
            )
        return arrays[0] if len(arrays) == 1 else None

    if probe := only([a for a in _titled(images, _PROBE) if a.dtype.kind == "c"], "probe"):
        record.probe = probe.load_frames()
    darks = _titled(real, _DARK)
    if record.frames.shape[:-2] != shape:  # Otherwise it may be a dark-field image of the sample.
        darks += _titled(real, _DARK_FIELD)
    if dark := only(darks, "dark frame"):
        record.dark = load(dark)
    # A detector that keeps such a flag applies its own flat field, and multiplies by it.
    flats = [a for a in _titled(real, _FLAT) if "detectorSpecific" not in a.name]
    if not _titled(scalars, _FLAT_FLAG) and (flat := only(flats, "flat field")):
        record.flat = load(flat)
    masks = [mask for mask in _titled(real, _MASK) if len(mask.sides) == 2]
    # An Eiger's master file may hold its mask in two places.
    if only(list({mask.title: mask for mask in masks}.values()), "mask"):
        goods, meanings = zip(*(good_pixels(a.load(), a.title) for a in masks), strict=True)
        record.valid_pixels = np.logical_and.reduce(goods)
        if not record.valid_pixels.all():
            record.notes.append(f"In {masks[0].name}, {meanings[0]}.")
    record.highest_count = _highest_count(_titled(scalars, _CUTOFF), stack)
    record.near_field = any(flag.load() for flag in _titled(scalars, _NEAR_FIELD))
    if monitor := only(_monitors(others, math.prod(record.frames.shape[:-2])), "monitor"):
        record.monitor = monitor.load().T if monitor.from_matlab else monitor.load()


def _titled(arrays: list[StoredArray], pattern: re.Pattern[str]) -> list[StoredArray]:
    return [array for array in arrays if pattern.fullmatch(array.title)]


def _highest_count(cutoffs: list[StoredArray], stack: StoredArray) -> float | None:
    """Of several detectors' cutoffs, that which lies nearest to the stack in the file."""
    groups = set(PurePosixPath(stack.name).parents)
    stated = [
        (len(set(PurePosixPath(cutoff.name).parents) & groups), value)
        for cutoff in cutoffs
        if 0 < (value := float(cutoff.load())) < math.inf
    ]
    return max(stated)[1] if stated else None


def _monitors(arrays: list[StoredArray], count: int) -> list[StoredArray]:
    def is_named(array: StoredArray) -> bool:
        # NeXus keeps the readings as `data` in a group that has the monitor's name.
        group = array.name.removesuffix("/data").rpartition("/")[2].lower()
        return bool(_MONITOR.fullmatch(array.title) or re.fullmatch(r"monitor_?\d*|i0", group))

    return [a for a in arrays if is_named(a) and a.sides and count in np.cumprod(a.sides)]
