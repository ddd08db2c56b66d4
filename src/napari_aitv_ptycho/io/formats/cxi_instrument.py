"""The beam and the detector of a CXI entry, in each writer's places for them."""

from __future__ import annotations

import numpy as np

from ...errors import ScanError
from ...prepare.side_files.masks import good_pixels, without_defect_bits
from ...reading.readers import map_frames
from ...units import METRES, length_text, unit_named, wavelength_of_energy
from ..containers import hdf5
from ..record import Record, pair
from ..scan_options import ScanOptions
from ..source import Source

DETECTOR = "instrument_1/detector_1"
_SOURCE, _BEAM = "instrument_1/source_1", "instrument_1/beam_1"
_WAVELENGTH = (f"{_SOURCE}/wavelength", f"{_BEAM}/incident_wavelength", f"{_BEAM}/wavelength")
_ENERGY = (f"{_BEAM}/incident_beam_energy", f"{_BEAM}/incident_energy", f"{_BEAM}/energy")
_PROBE = (f"{_SOURCE}/illumination", f"{_SOURCE}/probe", f"{DETECTOR}/probe")
_CUTOFF = ("saturation_value", "detectorSpecific/countrate_correction_count_cutoff")
# PyNX's, Diamond's, and CDTools' three.
_MONITOR = (
    *("data_1/monitor", "instrument_1/monitor/data", "data_1/intensities"),
    *("sample_1/geometry_1/intensities", f"{DETECTOR}/intensities"),
)
# The ALS's and PyNX's.
_NEAR_FIELD = (f"{DETECTOR}/near_field", "data_1/process_1/configuration/near_field")
# Rows run along -y and columns along -x.
_DEFAULT_BASIS = np.array([[0.0, -1, 0], [-1, 0, 0]])
# No hutch is longer and no detector's pixel wider, so a larger number is in a smaller unit.
_MOST_DISTANCE_M, _MOST_PIXEL_M = 50, 2e-3


def is_nexus(source: Source, entry: str) -> bool:
    return hdf5.text(hdf5.find(source.file, f"{entry}/definition")) == "NXcxi_ptycho"


def add_beam(record: Record, source: Source, entry: str) -> None:
    """Fill in the wavelength, the distance and the probe, where the record lacks them."""
    record.wavelength_m = record.wavelength_m or _wavelength_m(source, entry, record.notes)
    record.distance_m = record.distance_m or _distance_m(source, entry, record.notes)
    if record.probe is None:
        # SHARP keeps intensities under some of these names.
        found = (hdf5.array(source, f"{entry}/{name}") for name in _PROBE)
        record.probe = next((p.load() for p in found if p and p.dtype.kind == "c"), None)
    flags = (f"{entry}/{name}" for name in _NEAR_FIELD)
    record.near_field |= hdf5.quantity(source, *flags) is not None


def add_detector(record: Record, source: Source, entry: str, options: ScanOptions) -> np.ndarray:
    """Fill in the pixel and the corrections. Returns the directions of rows and columns."""
    detector = f"{entry}/{DETECTOR}"

    def stored(*names: str, ignored: bool = False) -> hdf5.Hdf5Array | None:
        # What the user ignores may be a link that leads nowhere.
        return None if ignored else hdf5.array(source, *(f"{detector}/{name}" for name in names))

    basis = _basis(stored("basis_vectors"))
    sides = np.linalg.norm(basis, axis=1)
    # Some writers give unit vectors, and the others a pixel's sides.
    record.detector_pixel_m = pair(*sides.tolist()) if sides.max() < 0.1 else None
    record.detector_pixel_m = record.detector_pixel_m or pair(
        *(
            _length_m(source, f"{detector}/{a}_pixel_size", _MOST_PIXEL_M, record.notes)
            for a in "yx"
        )
    )
    if mask := stored("mask", "pixel_mask", ignored=options.ignore_mask):
        if len(mask.sides) > 2:
            record.valid_pixels = map_frames(without_defect_bits, mask.lazy(), dtype=bool)
        else:
            record.valid_pixels = without_defect_bits(mask.load())
    elif mask := stored("detector_mask", ignored=options.ignore_mask):
        record.valid_pixels, meaning = good_pixels(mask.load(), mask.title)
        record.notes.append(f"In detector_mask, {meaning}.")
    if dark := stored("data_dark", "dark", "darkfield", ignored=options.ignore_dark):
        record.dark, record.dark_may_vary = dark.frames(), dark.title == "darkfield"
    flags = (f"{detector}/flatfield{word}_applied" for word in ("", "_correction"))
    is_applied = hdf5.quantity(source, *flags) is not None
    if flat := stored("qe_mask", "flatfield", ignored=options.ignore_flat or is_applied):
        record.flat = flat.frames()
    if cutoff := hdf5.quantity(source, *(f"{detector}/{name}" for name in _CUTOFF)):
        record.highest_count = cutoff[0]
    try:
        if monitor := hdf5.array(source, *(f"{entry}/{name}" for name in _MONITOR)):
            record.monitor = monitor.load()
    except ScanError as error:
        record.notes.append(f"Left out the monitor. {error}")
    return basis / sides[:, None]


def _basis(stored: hdf5.Hdf5Array | None) -> np.ndarray:
    if stored is None:
        return _DEFAULT_BASIS
    basis = stored.load().real.astype(np.float64)
    basis = basis.T if basis.shape == (3, 2) else basis
    if basis.shape != (2, 3) or not (np.linalg.norm(basis, axis=1) > 0).all():
        raise ScanError(
            f"{stored} does not hold two three-dimensional vectors. Correct it, or delete it."
        )
    return basis


def _length_m(source: Source, name: str, most_m: float, notes: list[str]) -> float | None:
    value, units = hdf5.quantity(source, name) or (0, None)
    if units or value <= most_m:
        return hdf5.length_m(source, name)
    unit = "mm" if value * METRES["mm"] <= most_m else "um"
    notes.append(f"{name} has no unit, and was taken as {length_text(value * METRES[unit])}.")
    return value * METRES[unit]


def _distance_m(source: Source, entry: str, notes: list[str]) -> float | None:
    distance_m = _length_m(source, f"{entry}/{DETECTOR}/distance", _MOST_DISTANCE_M, notes)
    corner = hdf5.array(source, f"{entry}/{DETECTOR}/corner_position")
    if distance_m is None and corner is not None and corner.sides == (3,):
        return float(abs(corner.load()[2])) or None
    return distance_m


def _wavelength_m(source: Source, entry: str, notes: list[str]) -> float | None:
    if wavelength_m := hdf5.length_m(source, *(f"{entry}/{name}" for name in _WAVELENGTH)):
        return wavelength_m
    # In NXcxi_ptycho, the source's energy is that of the storage ring.
    names = _ENERGY if is_nexus(source, entry) else (*_ENERGY, f"{_SOURCE}/energy")
    energy, units = hdf5.quantity(source, *(f"{entry}/{name}" for name in names)) or (0, None)
    if units or energy < 1e-9:
        return wavelength_of_energy(energy, unit_named(units or "J") or "") if energy else None
    if 60 < energy <= 200 or (energy <= 60 and not is_nexus(source, entry)):
        notes.append(f"Left out the energy of {energy:g}, which may be in eV or in keV.")
        return None
    unit = "eV" if energy > 200 else "keV"
    notes.append(f"The energy has no unit, and was taken as {energy:g} {unit}.")
    return wavelength_of_energy(energy, unit.lower())
