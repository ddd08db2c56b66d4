"""Positions from a file of their own, and from their stored unit and order to object pixels."""

from __future__ import annotations

import numpy as np

from ...errors import ScanError
from ...files import PathLike
from ...scan import typical_step
from ...units import METRES
from ..containers import contents_of, is_container
from ..errors import AmbiguousFile, IncompleteFile
from ..record import Pair, Positions
from ..scan_options import ScanOptions
from ..source import opened
from .named import find_positions
from .text import text_positions

NEEDS_PIXEL = (
    "Give object_pixel_m; or the beam (energy_ev, voltage_v or wavelength_m) with "
    "detector_pixel_rad, or with distance_m and detector_pixel_m."
)
_GUESSED_UNITS = ("m", "mm", "um", "nm", "angstrom")
# The least step, in pixels, for which a unit that the file does not state is believed.
_LEAST_STEP = 0.5


def stored_positions(path: PathLike, count: int | None, name: str | None) -> Positions:
    """The positions in a text file or a container; `count` helps to pick among its arrays."""
    with opened(path) as source:
        if not is_container(source):
            return text_positions(source.path, name, count)
        contents = contents_of(source)
    if (positions := find_positions(contents, count, name)) is None:
        raise ScanError(
            next(iter(contents.broken.values()), None)
            or f"{path} has no array that looks like {count or 'the'} positions. "
            "Name an (N, 2) array, or two as 'X,Y', with positions_dataset."
        )
    return positions


def in_pixels(
    stored: Positions, options: ScanOptions, pixel_m: Pair | None, frame_side: int
) -> tuple[np.ndarray, str]:
    """(row, column) positions in object pixels, and a note of how they were read."""
    order = options.positions_order or stored.order
    values = np.asarray(stored.values, np.float64)[:, :: 1 if order == "yx" else -1]
    unit = options.positions_unit or stored.unit
    assumed = []
    if unit is None:
        unit = _only_credible_unit(values, pixel_m, frame_side, stored.origin)
        assumed.append("positions_unit")
    if not (stored.order_is_stated or options.positions_order):
        assumed.append("positions_order")
    if unit != "px":
        if pixel_m is None:
            raise IncompleteFile(
                f"The positions ({stored.origin}) are in {unit}, but the object's pixel size is "
                f"unknown. {NEEDS_PIXEL}",
                "object_pixel_m",
            )
        if unit not in METRES:
            raise IncompleteFile(
                f"The positions ({stored.origin}) are in {unit}, which is not a known unit of "
                "length. Set positions_unit.",
                "positions_unit",
            )
        values = values * METRES[unit] / pixel_m
    elif stored.pixel_m and pixel_m and not options.positions_unit:
        values = values * stored.pixel_m / pixel_m
    note = f"The positions are {stored.origin}, read as ({', '.join(order)}) in {unit}."
    if assumed:
        note += f" That is partly a guess. If it is wrong, set {' and '.join(assumed)}."
    return values, note


def _only_credible_unit(
    values: np.ndarray, pixel_m: Pair | None, frame_side: int, origin: str
) -> str:
    """The one unit in which neighbouring windows would be apart, yet overlap."""
    step = typical_step(values[np.isfinite(values).all(axis=1)])
    sizes = {"px": 1.0}
    if pixel_m:
        sizes |= {unit: METRES[unit] / min(pixel_m) for unit in _GUESSED_UNITS}
    credible = [unit for unit, size in sizes.items() if _LEAST_STEP <= step * size <= frame_side]
    if len(credible) == 1 or not step:
        return (credible or ["px"])[0]
    raise AmbiguousFile.among(
        f"The positions ({origin}) have a step of {step:.3g} and no unit",
        "positions_unit",
        credible or ("px", *_GUESSED_UNITS),
    )
