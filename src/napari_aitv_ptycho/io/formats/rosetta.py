"""Other electron microscopes' formats, through the optional RosettaSciIO."""

from __future__ import annotations

import importlib
import importlib.util
import math
from typing import Any

import dask.array as da

from ...errors import ScanError
from ...geometry import electron_wavelength_m
from ..calibration import calibrate_axes, without_placeholders
from ..containers import hdf5
from ..errors import AmbiguousFile
from ..record import Format, Record
from ..scan_options import ScanOptions
from ..source import Source

# Suffixes, and RosettaSciIO's module for each. Its readers that may unpickle are left out.
_MODULES = {
    ".app5": "topspin",
    ".blo": "blockfile",
    ".de5": "emd",
    ".dm3": "digitalmicrograph",
    ".dm4": "digitalmicrograph",
    ".emd": "emd",
    ".emi": "tia",
    ".hspy": "hspy",
    ".mib": "quantumdetector",
    ".mrc": "mrc",
    ".ser": "tia",
    ".tvips": "tvips",
}
# RosettaSciIO makes up their scan axes, and takes the camera's own pixel for a calibration.
_UNCALIBRATED = (".mrc", ".tvips")

Signal = dict[str, Any]


def _is_installed() -> bool:
    return importlib.util.find_spec("rsciio") is not None


def _recognises(source: Source) -> bool:
    # Without RosettaSciIO, those that are HDF5 inside still open as plain containers.
    return source.path.suffix.lower() in _MODULES and (source.hdf5 is None or _is_installed())


def _signals(source: Source) -> dict[str, Signal]:
    if not _is_installed():
        raise ScanError(
            f"Reading {source.path} needs RosettaSciIO. "
            'Run: pip install "napari-aitv-ptycho[electron]"'
        )
    try:
        module = importlib.import_module(f"rsciio.{_MODULES[source.path.suffix.lower()]}")
        signals = module.file_reader(str(source.path), lazy=True)
    except ImportError as error:
        raise ScanError(f"Reading {source.path} needs {error.name}. Install it.") from None
    except Exception as error:  # Each of its readers has errors of its own.
        raise ScanError(
            f"RosettaSciIO cannot read {source.path} ({error}). It is truncated, damaged or of "
            "another format; copy or export it again."
        ) from error
    return {f"signal_{n}": one for n, one in enumerate(signals) if one["data"].ndim in (3, 4)}


def _holds_scan(source: Source) -> bool:
    # A Merlin file without its header is a flat list of frames, and can be nothing but a scan.
    least_axes = 3 if source.path.suffix.lower() == ".mib" else 4
    return any(signal["data"].ndim >= least_axes for signal in _signals(source).values())


def _chosen(source: Source, name: str | None) -> Signal:
    signals = _signals(source)
    if not signals:
        raise ScanError(f"{source.path} holds no stack of patterns. Open a 4D-STEM file.")
    if name in signals or (name is None and len(signals) == 1):
        return signals[name or next(iter(signals))]
    problem = f"has no stack named {name}" if name else "holds several stacks"
    raise AmbiguousFile.among(f"{source.path} {problem}", "patterns_dataset", signals)


def _frames(source: Source, data: Any) -> da.Array:
    if source.path.suffix.lower() == ".hspy":
        # RosettaSciIO's array holds its HDF5 file open, and cannot be sent to a dask worker.
        same = [array for array in hdf5.contents(source).distinct() if array.shape == data.shape]
        if len(same) == 1:
            return same[0].lazy()
    lazy = da.asarray(data)
    return lazy.rechunk({lazy.ndim - 2: -1, lazy.ndim - 1: -1})


def _read(source: Source, options: ScanOptions) -> Record:
    signal = _chosen(source, options.patterns_dataset)
    record = Record(frames=_frames(source, signal["data"]))
    axes = sorted(signal["axes"], key=lambda axis: axis.get("index_in_array", 0))
    scales = [(float(axis.get("scale", 0)), str(axis.get("units"))) for axis in axes]
    if (suffix := source.path.suffix.lower()) in _UNCALIBRATED:
        record.left_out.append(f"A {suffix} file holds no calibration of a scan.")
    else:
        calibrate_axes(record, *without_placeholders(record, scales[:-2], scales[-2:]))
    microscope = signal.get("metadata", {}).get("Acquisition_instrument", {}).get("TEM", {})
    if 0 < (energy_kev := float(microscope.get("beam_energy") or 0)) < math.inf:
        record.wavelength_m = electron_wavelength_m(energy_kev * 1e3)
    return record


FORMAT = Format("electron data through RosettaSciIO", _recognises, _read, _holds_scan)
