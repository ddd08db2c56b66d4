"""The datacubes of py4DSTEM, from 0.6 to EMD 1.0, and of Prismatic. Their x is our row."""

from __future__ import annotations

import math
import posixpath
from collections.abc import Sequence

import h5py
import numpy as np

from ...geometry import electron_wavelength_m
from ..calibration import calibrate_axes, without_placeholders
from ..containers import hdf5
from ..errors import AmbiguousFile
from ..record import Format, Raster, Record
from ..scan_options import ScanOptions
from ..source import Source

Axis = tuple[float, str]

_PRISMATIC = "4DSTEM_simulation"


def _datacubes(source: Source) -> list[str]:
    found: list[str] = []

    def visit(name: str, node: h5py.HLObject) -> None:
        classes = [hdf5.attribute(node, key) for key in ("python_class", "py4dstem_class")]
        is_old_cube = posixpath.dirname(name).endswith("/data/datacubes")
        if isinstance(node, h5py.Group) and ("DataCube" in classes or is_old_cube):
            found.extend(f"{name}/{member}" for member in ("data", "datacube") if member in node)

    source.file.visititems(visit)
    return found


def _recognises(source: Source) -> bool:
    if source.hdf5 is None:
        return False
    is_emd = "emd_group_type" in source.file.attrs or any("4DSTEM" in name for name in source.file)
    return is_emd and bool(_datacubes(source))


def _read(source: Source, options: ScanOptions) -> Record:
    names = [options.patterns_dataset] if options.patterns_dataset else _datacubes(source)
    if len(names) > 1:
        raise AmbiguousFile.among(f"{source.path} holds several cubes", "patterns_dataset", names)
    data = hdf5.stack(source, names[0])
    cube, root = posixpath.dirname(data.name), data.name.split("/")[0]
    places = (f"{root}/metadatabundle", f"{cube}/_metadata", cube, root)
    calibration = next((p for p in places if source.has(f"{p}/calibration")), root) + "/calibration"
    record = Record(frames=data.lazy())
    # The calibration is what py4DSTEM itself uses. Old files have only their axes.
    scan, detector = (
        _calibrated(source, calibration, space) or _from_axes(source, cube, axes)
        for space, axes in (("R", (0, 1)), ("Q", (2, 3)))
    )
    if root == _PRISMATIC:
        # Its labels say nm, and its numbers are angstroms.
        scan, detector = ([(s, u.replace("nm", "A")) for s, u in axes] for axes in (scan, detector))
        record.notes.append("Took Prismatic's axes as angstroms, whatever their labels say.")
        record.wavelength_m = _prismatic_wavelength_m(source)
    elif not source.has(calibration):
        scan, detector = without_placeholders(record, scan, detector)
    calibrate_axes(record, scan, detector)
    radians, degrees, flip = (
        float(stated.load().real) if (stated := hdf5.array(source, f"{calibration}/{name}")) else 0
        for name in ("QR_rotation", "QR_rotation_degrees", "QR_flip")
    )
    # py4DSTEM's angle turns the detector onto the scan, and ours the scan onto the detector.
    record.raster = Raster(record.raster.step_m, -(math.degrees(radians) or degrees), bool(flip))
    return record


def _prismatic_wavelength_m(source: Source) -> float | None:
    name = f"{_PRISMATIC}/metadata/metadata_0/original/simulation_parameters"
    kilovolts = float(np.max(source.file[name].attrs.get("E", 0))) if source.has(name) else 0
    return electron_wavelength_m(kilovolts * 1e3) if 1 <= kilovolts <= 4e3 else None


def _calibrated(source: Source, calibration: str, space: str) -> Sequence[Axis]:
    size = hdf5.quantity(source, f"{calibration}/{space}_pixel_size")
    units = hdf5.text(hdf5.find(source.file, f"{calibration}/{space}_pixel_units"))
    return [(size[0], units)] * 2 if size and units and units != "pixels" else []


def _from_axes(source: Source, cube: str, axes: tuple[int, int]) -> Sequence[Axis]:
    first = 0 if source.has(f"{cube}/dim0") else 1
    dims = [hdf5.array(source, f"{cube}/dim{axis + first}") for axis in axes]
    return [
        (float(np.diff(dim.load()[:2])[0]), (dim.units or "").strip("[]").replace("_", ""))
        for dim in dims
        if dim is not None and len(dim.sides) == 1
    ]


FORMAT = Format("py4DSTEM EMD", _recognises, _read)
