"""PtyPy's prepared data. Its pickled nodes are never read."""

from __future__ import annotations

from functools import partial

import h5py
import numpy as np

from ...errors import ScanError
from ...reading.readers import map_frames
from ...units import wavelength_of_energy
from ..containers import hdf5
from ..record import Format, Positions, Record, pair
from ..scan_options import ScanOptions
from ..source import Source
from ..stored import JoinedArray


def _recognises(source: Source) -> bool:
    return source.has("meta", "chunks") and isinstance(source.file.get("chunks"), h5py.Group)


def _read(source: Source, options: ScanOptions) -> Record:
    numbers = sorted((name for name in source.file["chunks"] if name.isdigit()), key=int)
    chunks = [f"chunks/{number}" for number in numbers]
    if options.patterns_dataset:
        chunks = [options.patterns_dataset.strip("/").rpartition("/")[0]]
    if not chunks:
        raise ScanError(
            f"The group chunks in {source.path} is empty. Have PtyPy save the data with the file."
        )
    names = [options.patterns_dataset or f"{chunk}/data" for chunk in chunks]
    data = JoinedArray(source.path, "chunks/*/data", [hdf5.required(source, n) for n in names])
    record = Record(
        frames=data.lazy(),
        positions=lambda: _positions(source, chunks),
        distance_m=hdf5.length_m(source, "meta/distance"),
    )
    kinds = (hdf5.find(source.file, f"{group}/propagation") for group in ("meta", "info"))
    record.near_field = "nearfield" in map(hdf5.text, kinds)
    if energy := hdf5.quantity(source, "meta/energy"):
        record.wavelength_m = wavelength_of_energy(energy[0], "kev")
    if (pixel := hdf5.array(source, "meta/psize")) is not None:
        record.detector_pixel_m = pair(*pixel.load().ravel().tolist()[:2])

    weights = [w for chunk in chunks if (w := hdf5.array(source, f"{chunk}/weights")) is not None]
    if len(weights) == len(chunks) and len(weights[0].shape) == 3:
        joined = JoinedArray(source.path, "chunks/*/weights", weights).lazy()
        record.valid_pixels = map_frames(partial(np.less, 0), joined, dtype=bool)
    elif (shared := hdf5.array(source, "meta/weight2d", "info/weight2d")) is not None:
        record.valid_pixels = shared.load() > 0
    return record


def _positions(source: Source, chunks: list[str]) -> Positions | None:
    parts = [hdf5.array(source, f"{chunk}/positions") for chunk in chunks]
    values = [part.load().reshape(-1, 2) for part in parts if part and part.shape[-1:] == (2,)]
    if len(values) < len(chunks):
        return None
    return Positions(np.concatenate(values), "yx", "m", "chunks/*/positions")


FORMAT = Format("PtyPy data", _recognises, _read)
