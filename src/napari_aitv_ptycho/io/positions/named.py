"""Finding positions among a container's arrays, by their shapes and names."""

from __future__ import annotations

import math
import re
from dataclasses import replace

import numpy as np

from ...errors import ScanError
from ...units import METRES, position_unit_in, unit_named, words
from ..containers import Contents
from ..errors import AmbiguousFile
from ..record import Positions
from ..scan_options import PositionsOrder
from ..stored import StoredArray
from . import ptychoshelves
from .axes import Motor, counts_frames, scanned_pair, still_motor

_LIKELY_NAME = re.compile(r"pos|scan|transl|encoder|coord|xy|yx|arr_\d|^$", re.IGNORECASE)
_NOT_POSITIONS = re.compile(r"beam_?cent|pixel_?size", re.IGNORECASE)
# The first motor's letters in a name, the second's, and those of a third that may stand in for it.
_AXES = (("x", "y", "z"), ("X", "Y", "Z"), ("column", "row", ""), ("col", "row", ""))
_MOST_POSITIONS = 2**26

# One array of pairs or triples, or an array of x and an array of y (or of z, in its place).
Candidate = tuple[StoredArray, ...]


def _count(candidate: Candidate) -> int:
    sides = candidate[0].sides
    return math.prod(sides) // (sides[_coordinate_axis(sides)] if len(candidate) == 1 else 1)


def _coordinate_axis(sides: tuple[int, ...]) -> int:
    return -1 if sides[-1] in (2, 3) and (sides[-1] == 2 or sides[0] != 2) else 0


def _is_table(array: StoredArray) -> bool:
    return len(array.sides) in (2, 3) and array.sides[_coordinate_axis(array.sides)] in (2, 3)


def _are_coordinates(x: StoredArray, y: StoredArray) -> bool:
    # An x and a y that both only rise, or only fall, are an image's axes.
    directions = (np.unique(np.sign(np.diff(_flat(array).ravel()))) for array in (x, y))
    return not all(len(signs) == 1 and signs[0] for signs in directions)


def _split_at(name: str, match: re.Match[str]) -> list[str]:
    return [name[: match.start()], name[match.end() :]]


def _moving_pair(x: StoredArray, y: StoredArray | None, z: StoredArray | None) -> Candidate | None:
    """The horizontal and the vertical among motors whose names differ only in their axis."""
    like = {
        axis: array
        for axis, array in (("x", x), ("y", y), ("z", z))
        if array
        and array.shape == x.shape
        and len(x.sides) <= 2
        and (axis == "x" or array is not x)
    }
    if len(like) == 3:
        motors = {axis: Motor(_flat(array).ravel(), _unit(array)) for axis, array in like.items()}
        del like[still_motor(motors) or "z"]
    found = tuple(like.values())
    return found if len(found) == 2 and _are_coordinates(*found) else None


def _candidates(contents: Contents) -> dict[str, Candidate]:
    arrays = {
        a.name: a
        for a in contents.distinct()
        if a.dtype.kind in "uif" and a.sides and math.prod(a.sides) < _MOST_POSITIONS
    }
    found: dict[str, Candidate] = {}
    for name, array in arrays.items():
        if _NOT_POSITIONS.search(name):
            continue
        for x, y, z in _AXES:
            for parts in [*(_split_at(name, m) for m in re.finditer(x, name)), name.split(x)]:
                twin, third = arrays.get(y.join(parts)), arrays.get(z.join(parts)) if z else None
                if pair := _moving_pair(array, twin, third):
                    found[f"{pair[0].name},{pair[1].name}"] = pair
    paired = {array.name for candidate in found.values() for array in candidate}
    return found | {n: (a,) for n, a in arrays.items() if n not in paired and _is_table(a)}


def _is_likely(name: str, candidate: Candidate) -> bool:
    return len(candidate) == 2 or bool(_LIKELY_NAME.search(name.rpartition("/")[2]))


def position_counts(contents: Contents) -> set[int]:
    """The lengths of everything that may be positions."""
    return {_count(candidate) for candidate in _candidates(contents).values()}


def find_positions(contents: Contents, count: int | None, name: str | None) -> Positions | None:
    """The positions named `name`, or else the only ones that fit `count` patterns."""
    found = _candidates(contents)
    if name := name or ptychoshelves.usual_name(contents):
        is_one = any(array.name == name.strip("/") for array in contents.arrays)
        parts = [name] if is_one else name.split(",")
        named = _loaded(tuple(contents.named(n, "positions_dataset", found) for n in parts))
        return ptychoshelves.with_conventions(named, name.strip("/"), contents)
    fitting = {n: c for n, c in found.items() if count in (None, _count(c))}
    likely = {n: c for n, c in fitting.items() if _is_likely(n, c)}
    if not fitting:
        # Plainly named ones of another length are reported as such, and not as missing.
        likely = {n: c for n, c in found.items() if n and len(c) == 1 and _is_likely(n, c)}
    if len(likely) == 1:
        return _loaded(next(iter(likely.values())))
    if fitting:
        problem = f"{contents.path} does not say which array holds the positions"
        raise AmbiguousFile.among(problem, "positions_dataset", likely or fitting)
    return None


def _unit(array: StoredArray) -> str | None:
    unit = unit_named(array.units)
    name = re.sub(r"\.\w{2,4}$", "", array.name.rpartition("/")[2])
    return unit if unit in METRES or unit == "px" else position_unit_in(name or array.path.stem)


def _flat(array: StoredArray) -> np.ndarray:
    """The values in the order of storage, which is also that of the frames."""
    values = array.load()
    return (values.T if array.from_matlab else values).astype(np.float64)


def _loaded(candidate: Candidate) -> Positions:
    first = candidate[0]
    origin = f"{' and '.join(a.name for a in candidate)} in {first.path.name}".removeprefix(" in ")
    if any(array.dtype.kind == "c" for array in candidate):
        raise ScanError(f"{origin} is complex. Set positions_dataset to real positions.")
    if len(candidate) == 2 and first.sides == candidate[1].sides:
        x, y = (Motor(_flat(array).ravel(), _unit(array)) for array in candidate)
        return scanned_pair({"x": x, "y": y}, origin)
    if len(candidate) != 1 or not _is_table(first):
        raise ScanError(
            f"{origin}: shape {' and '.join(str(a.shape) for a in candidate)} is not that of "
            "positions. Set positions_dataset to an (N, 2) array, or to two of one length as 'X,Y'."
        )
    values = np.moveaxis(_flat(first), _coordinate_axis(first.sides), -1)
    values = values.reshape(-1, values.shape[-1])
    order = _order_in(first.name or first.path.stem)
    found = Positions(values, "yx", _unit(first), origin, order_is_stated=False)
    if values.shape[1] == 3:
        found = _without_third_column(found)
    return replace(found, order=order, order_is_stated=True) if order else found


def _without_third_column(found: Positions) -> Positions:
    """Two columns of (x, y, z), (z, y, x) or (number, y, x)."""
    values = found.values
    if counts_frames(values[:, 0]):
        return replace(found, values=values[np.argsort(values[:, 0]), 1:])
    still = still_motor({axis: Motor(v, None) for axis, v in zip("xyz", values.T, strict=True)})
    if still == "x" or (not np.ptp(values[:, 0]) and np.ptp(values[:, 2])):
        return replace(found, values=values[:, 1:])
    return replace(found, values=values[:, [0, 2 if still == "y" else 1]], order="xy")


def _order_in(name: str) -> PositionsOrder | None:
    joined = "_".join(words(name.rpartition("/")[2]))
    if re.search(r"(^|_)(z?y_?x|rows?_?col(umn)?s?)($|_)", joined):
        return "yx"
    if re.search(r"(^|_)(x_?yz?|col(umn)?s?_?rows?|translations?)($|_)", joined):
        return "xy"
    return None
