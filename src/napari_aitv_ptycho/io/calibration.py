"""Physical quantities from calibrated axes, and from the named numbers of a plain container."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from ..geometry import electron_wavelength_m, photon_wavelength_m
from ..units import ELECTRONVOLTS, METRES, PER_METRE, RADIANS, VOLTS, unit_named, words
from .containers import Contents
from .record import Pair, Raster, Record, pair
from .stored import StoredArray

Axes = Sequence[tuple[float, str]]

_LEAST_DETECTOR_PIXEL_M = 1e-6


def _in_si(axes: Axes, table: dict[str, float]) -> Pair | None:
    sizes = [abs(scale) * table.get(unit_named(units) or "", 0) for scale, units in axes]
    is_usable = len(sizes) == 2 and all(0 < size < math.inf for size in sizes)
    return (sizes[0], sizes[1]) if is_usable else None


def _is_calibrated(axes: Axes) -> bool:
    return any(scale and unit_named(units) not in (None, "px") for scale, units in axes)


def without_placeholders(record: Record, scan: Axes, detector: Axes) -> tuple[Axes, Axes]:
    """Programs write a scale of 1 for none. It is believed only beside a real calibration."""
    pairs = {"scan's step": scan, "detector's pixel": detector}
    ones = [name for name, axes in pairs.items() if all(scale == 1 for scale, _ in axes)]
    is_believed = any(_is_calibrated(axes) for name, axes in pairs.items() if name not in ones)
    for name in (name for name in ones if _is_calibrated(pairs[name])):
        stated = f"The file gives the {name} as exactly 1 {pairs[name][0][1]}"
        if is_believed:
            record.notes.append(f"{stated}. Check that this is not a placeholder.")
        else:
            record.left_out.append(f"{stated}, which was taken for a placeholder.")
            pairs[name] = []
    return pairs["scan's step"], pairs["detector's pixel"]


def calibrate_axes(record: Record, scan: Axes, detector: Axes) -> None:
    """Fill in what the (scale, unit) of two scan axes and two detector axes imply."""
    record.raster = Raster(_in_si(scan, METRES))
    # A smaller length is the sample's, from a program that took the patterns for images.
    if (pixel_m := _in_si(detector, METRES)) and min(pixel_m) >= _LEAST_DETECTOR_PIXEL_M:
        record.detector_pixel_m = pixel_m
    record.detector_pixel_rad = _in_si(detector, RADIANS)
    if per_metre := _in_si(detector, PER_METRE):
        height, width = record.frames.shape[-2:]
        record.object_pixel_m = (1 / (height * per_metre[0]), 1 / (width * per_metre[1]))


@dataclass(frozen=True)
class _Quantity:
    """`names` matches a name's words run together. With no unit, `credible` bounds the SI value."""

    names: str
    units: dict[str, float]
    credible: Pair = (0, 0)


_DETECTOR_PIXEL = "det(ector)?pixel(size|pitch)?|pixelpitch"
_STEP = "((scan|raster)step(size)?|stepsize)"
_QUANTITIES = {
    "wavelength": _Quantity("(incident|beam|photon)?(wavelength|lambda)", METRES, (1e-13, 2e-5)),
    "voltage": _Quantity("(accelerat(ing|ion)|high|beam)?voltage|hightension", VOLTS, (5e3, 4e6)),
    "energy": _Quantity("(incident|photon|xray)?(beam)?energy", ELECTRONVOLTS, (200, 6e4)),
    "distance": _Quantity("((sample(to)?)?det(ector)?)?distance|cameralength", METRES, (1e-3, 30)),
    "detector pixel": _Quantity(_DETECTOR_PIXEL, METRES, (1e-6, 2e-3)),
    "pixel height": _Quantity("ypixelsize", METRES, (1e-6, 2e-3)),
    "pixel width": _Quantity("xpixelsize", METRES, (1e-6, 2e-3)),
    "angular pixel": _Quantity(f"{_DETECTOR_PIXEL}|angularpixel(size)?", RADIANS),
    "object pixel": _Quantity("(obj(ect)?|sample|realspace)pixel(size)?", METRES, (1e-13, 1e-4)),
    "step": _Quantity(_STEP, METRES, (1e-13, 1e-4)),
    "row step": _Quantity(f"{_STEP}y|y{_STEP}", METRES, (1e-13, 1e-4)),
    "column step": _Quantity(f"{_STEP}x|x{_STEP}", METRES, (1e-13, 1e-4)),
    "scan angle": _Quantity("scan(angle|rotation)", RADIANS),
    "semi-angle": _Quantity("(probe)?(convergence)?semiangle", RADIANS),
    # Defocus often carries a qualifier, such as probe_ or nominal_.
    "defocus": _Quantity(".*defocus", METRES),
}
_UNIT_SUFFIX = re.compile(r"(.+?)[\W_]+([^\W\d_]+)\W*")
# NeXus keeps the storage ring's energy and the source's distance under the same names.
_ELSEWHERE = {"source", "undulator", "insertion", "moderator", "slit", "aperture"}
# Above this, an "energy" may as well be an electron's.
_MOST_PHOTON_EV = 6e4


def _value(array: StoredArray, quantity: _Quantity) -> float | None:
    group, _, name = array.name.rpartition("/")
    unit = unit_named(array.units)
    if (match := _UNIT_SUFFIX.fullmatch(name)) and unit_named(match[2]):
        name, unit = match[1], unit_named(match[2])
    if not re.fullmatch(quantity.names, "".join(words(name))):
        return None
    value = float(array.load().real)
    if not math.isfinite(value) or _ELSEWHERE.intersection(words(group)):
        return None
    if unit or array.units:
        return value * quantity.units[unit] if unit in quantity.units else None
    return value if quantity.credible[0] < value < quantity.credible[1] else None


def _stated(contents: Contents, notes: list[str]) -> dict[str, float]:
    scalars = [array for array in contents.distinct() if not array.sides]
    stated, origins = {}, []
    for title, quantity in _QUANTITIES.items():
        values = {array.name: v for array in scalars if (v := _value(array, quantity))}
        low, high = min(values.values(), default=0), max(values.values(), default=0)
        if not math.isclose(low, high, rel_tol=1e-3):
            notes.append(f"Left out the {title}, since {' and '.join(values)} disagree.")
        elif values and (low > 0 or title in ("defocus", "scan angle")):
            stated[title] = low
            origins.append(next(iter(values)))
    if origins:
        notes.append(f"Found calibration in {', '.join(origins)}.")
    return stated


def states_a_raster(contents: Contents) -> bool:
    """Whether the container gives a scan step and a beam, as no mere stack of images does."""
    stated = _stated(contents, [])
    has_step = any(title.endswith("step") for title in stated)
    return has_step and not stated.keys().isdisjoint({"wavelength", "voltage", "energy"})


def calibrate_by_name(record: Record, contents: Contents) -> None:
    """Fill in the quantities that the container names plainly, in units that are beyond doubt."""
    stated = _stated(contents, record.notes)
    if "wavelength" in stated:
        record.wavelength_m = stated["wavelength"]
    elif "voltage" in stated:
        record.wavelength_m = electron_wavelength_m(stated["voltage"])
    elif stated.get("energy", 0) >= _MOST_PHOTON_EV:
        record.notes.append(
            "The file's energy was not used, since it is high enough to be an electron's. Give "
            "energy_ev for photons or voltage_v for electrons."
        )
    elif "energy" in stated:
        record.wavelength_m = photon_wavelength_m(stated["energy"])
    record.distance_m = stated.get("distance")
    record.detector_pixel_m = pair(stated.get("detector pixel")) or pair(
        stated.get("pixel height"), stated.get("pixel width")
    )
    record.detector_pixel_rad = pair(stated.get("angular pixel"))
    record.object_pixel_m = pair(stated.get("object pixel"))
    record.semiangle_rad, record.defocus_m = stated.get("semi-angle"), stated.get("defocus")
    record.raster = Raster(
        pair(stated.get("row step"), stated.get("column step")) or pair(stated.get("step"))
    )
    if "scan angle" in stated:
        record.notes.append(
            f"The scan angle of {math.degrees(stated['scan angle']):g} degrees was not applied, "
            "since stored positions already include it. To rotate a raster, set "
            "raster_rotation_deg."
        )
