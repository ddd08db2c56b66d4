"""The one table of units: their spellings, their size in SI, and how values are shown."""

from __future__ import annotations

import math
import re
import unicodedata

from scipy import constants

from .geometry import photon_wavelength_m

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "angstrom": 1e-10, "pm": 1e-12}
ELECTRONVOLTS = {"ev": 1.0, "kev": 1e3, "j": 1 / constants.e}
VOLTS = {"v": 1.0, "kv": 1e3}
RADIANS = {"rad": 1.0, "mrad": 1e-3, "urad": 1e-6, "deg": math.pi / 180}
PER_METRE = {f"1/{name}": 1 / size for name, size in METRES.items()}
_TABLES = (METRES, ELECTRONVOLTS, VOLTS, RADIANS, PER_METRE)

# A setting's ending: (the unit that is stored, the unit that is shown). The first match counts.
_SHOWN = {
    "focus_distance_m": ("m", "mm"),
    "distance_m": ("m", "m"),
    "detector_pixel_m": ("m", "µm"),
    "defocus_m": ("m", "µm"),
    "defoci_m": ("m", "µm"),
    "radius_m": ("m", "mm"),
    "_m": ("m", "nm"),
    "_ev": ("eV", "keV"),
    "_v": ("V", "kV"),
    "angle_rad": ("rad", "mrad"),
    "pixel_rad": ("rad", "mrad"),
    "_rad": ("rad", "rad"),
    "_deg": ("deg", "deg"),
}

_SPELLINGS = {
    r"^(.*?)\^?-1$": r"1/\1",
    r"(?<=[a-z]{3})s$": "",
    r"met(er|re)$": "m",
    r"micron$": "um",
    r"radian$": "rad",
    r"degree$": "deg",
    r"joule$": "j",
    r"volt$": "v",
    r"^pix(el)?$": "px",
    r"\b(a|å|ang|ångström)$": "angstrom",
    "micro|μ": "u",
    "nano": "n",
    "milli": "m",
    "centi": "c",
    "kilo": "k",
    "pico": "p",
}


def unit_named(text: str | None) -> str | None:
    """The tables' key for a spelling such as 'µm', 'microns' or 'A^-1'; 'px'; or None."""
    name = unicodedata.normalize("NFKC", text or "").strip().lower().replace("\u2212", "-")
    for spelling, short in _SPELLINGS.items():
        name = re.sub(spelling, short, name)
    known = any(name in table for table in _TABLES)
    return name if known or name == "px" else None


def converted(number: float, source: str, target: str) -> float | None:
    """`number` in another unit; None if either is unknown, or they measure different things."""
    old, new = unit_named(source) or "", unit_named(target) or ""
    table = next((table for table in _TABLES if old in table and new in table), None)
    return None if table is None else float(f"{number * table[old] / table[new]:.15g}")


def units_of(setting: str) -> tuple[str, str] | None:
    """The unit in which a setting is stored, and that in which a microscopist would give it."""
    return next((units for ending, units in _SHOWN.items() if setting.endswith(ending)), None)


def length_text(length_m: float, digits: int = 4) -> str:
    """A length in the largest unit of which it holds one."""
    units = (unit for unit in ("m", "mm", "µm", "nm") if abs(length_m) >= _metres_in(unit))
    unit = next(units, "pm")
    return f"{length_m / _metres_in(unit):.{digits}g} {unit}"


def size_text(count: float) -> str:
    """A number of bytes."""
    return f"{count / 1e9:,.2f} GB" if count >= 999.5e6 else f"{count / 1e6:.3g} MB"


def _metres_in(unit: str) -> float:
    return METRES[unit_named(unit) or ""]


def words(name: str) -> list[str]:
    """The lower-case words of a name in snake case, camel case or prose."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    return re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFKC", spaced).lower())


def position_unit_in(name: str) -> str | None:
    """The unit of length, or 'px', that ends a name such as 'x_um' or 'Stage X (µm)'."""
    bracketed = re.findall(r"[(\[]([^)\]]+)[)\]]", name)
    # Without brackets, a final 'a' is more often a label than an angstrom.
    bare = [word for word in words(name)[1:][-1:] if word != "a"]
    units = (unit_named(text) for text in bracketed + bare)
    return next((unit for unit in units if unit in METRES or unit == "px"), None)


def wavelength_of_energy(energy: float, unit: str | None) -> float | None:
    """A photon's wavelength in metres. With no unit, None where eV and keV are both credible."""
    if unit is None:
        unit = "j" if energy < 1e-9 else "ev" if energy > 200 else None
    return photon_wavelength_m(energy * ELECTRONVOLTS[unit]) if unit in ELECTRONVOLTS else None
