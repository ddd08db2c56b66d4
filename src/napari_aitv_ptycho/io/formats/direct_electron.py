"""Direct Electron's _movie.mrc, whose scan and calibration are in the _info.txt beside it."""

from __future__ import annotations

import re
import struct
from pathlib import Path

import numpy as np

from ...errors import ScanError
from ...geometry import electron_wavelength_m
from ...prepare.wording import counted
from ...text_files import number_in, read_text
from ..calibration import calibrate_axes
from ..containers.combined import RasterArray
from ..errors import AmbiguousFile
from ..positions.text import text_positions
from ..record import Format, Positions, Record
from ..scan_options import ScanOptions
from ..source import Source
from ..stored import RawArray

_HEADER_BYTES = 1024
_TYPES = {0: "u1", 1: "<i2", 2: "<f4", 6: "<u2", 12: "<f2"}


def _companion(source: Source, ending: str) -> Path | None:
    """The acquisition's other file, with or without the suffix that the user gave the movie."""
    movie = r"movie(_\w+)?\.mrcs?$"
    return source.beside(lambda name: re.sub(rf"(?<=_){movie}", ending, name)) or source.beside(
        lambda name: re.sub(rf"^(\d{{8}}_\d+_).*{movie}", rf"\g<1>{ending}", name)
    )


class _Info:
    """The lines of `name = value`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        lines = (line.partition("=") for line in read_text(path).split("\n"))
        self._values = {" ".join(name.lower().split()): value.strip() for name, _, value in lines}

    def word(self, name: str) -> str:
        return self._values.get(name.lower(), "").lower()

    def number(self, name: str) -> float:
        """0 where the file has none. It says so with -1."""
        text = self.word(name)
        return max(number_in(text, f"{name} in {self.path}"), 0) if text else 0


def _movie(source: Source) -> RawArray:
    if len(source.head) < 96:
        raise ScanError(f"{source.path} is truncated inside its header. Copy it again.")
    width, height, count, mode = struct.unpack_from("<4I", source.head)
    if mode not in _TYPES or min(width, height, count) < 2:
        raise ScanError(
            f"{source.path} holds no stack of patterns: its header says {count} x {height} x "
            f"{width} in mode {mode}. Open the scan's movie, or copy it again."
        )
    offset = _HEADER_BYTES + struct.unpack_from("<I", source.head, 92)[0]
    return RawArray(source.path, "", (count, height, width), _TYPES[mode], offset)


def _read(source: Source, options: ScanOptions) -> Record:
    path = _companion(source, "info.txt")
    assert path is not None
    info, movie = _Info(path), _movie(source)
    record = Record(frames=movie.lazy())
    scan = [(info.number(f"Specimen Pixel Size {axis} (nanometers)"), "nm") for axis in "YX"]
    detector = [(info.number(f"Diffraction Pixel Size {axis}"), "1/nm") for axis in "YX"]
    calibrate_axes(record, scan, detector)
    if record.object_pixel_m:
        record.notes.append(f"Took the diffraction pixel in {path.name} as being in 1/nm.")
    for value, what in ((record.raster.step_m, "step"), (record.object_pixel_m, "pixel size")):
        if value is None:
            record.left_out.append(f"{path.name} states no {what}.")
    if voltage_v := info.number("Instrument Accelerating Voltage (V)"):
        record.wavelength_m = electron_wavelength_m(voltage_v)
    if info.word("Scan - Enable") == "disable":
        record.leave_out_step(f"{path.name} says that the beam was not scanned.")
    elif info.word("Scan - Type") in ("", "raster"):
        _shape_as_raster(record, movie, info, options)
    else:
        _add_scan_points(record, info, _companion(source, "scan_coordinates.csv"))
    return record


def _shape_as_raster(record: Record, movie: RawArray, info: _Info, options: ScanOptions) -> None:
    size = "ROI Size" if info.word("Scan - ROI Enable") == "enable" else "Size"
    rows, columns = (int(info.number(f"Scan - {size} {axis}")) for axis in "YX")
    count, points, first = movie.shape[0], rows * columns, 0
    if options.raster_shape or not points:
        return
    if count > points and count == points * info.number("Scan - Repeats"):
        names = [f"repeat_{n + 1}" for n in range(count // points)]
        if options.patterns_dataset not in names:
            problem = f"{info.path} describes a scan that was repeated"
            raise AmbiguousFile.among(problem, "patterns_dataset", names)
        first = names.index(options.patterns_dataset) * points
    elif columns <= count < points:
        record.notes.append(
            f"The scan broke off. Kept its {counted(count // columns, 'whole line')}."
        )
        rows = count // columns
    elif count != points:
        raise ScanError(
            f"{info.path} describes a scan of {rows} x {columns}, but the movie has "
            f"{counted(count, 'frame')}. Set raster_shape to the scan's rows and columns."
        )
    record.frames = RasterArray(movie, rows, columns, first).lazy()


def _add_scan_points(record: Record, info: _Info, path: Path | None) -> None:
    step_m, kind = record.raster.step_m, info.word("Scan - Type")
    if path is None or step_m is None:
        record.leave_out_step(f"A {kind} scan needs its step and its _scan_coordinates.csv.")
        return

    def positions() -> Positions:
        points = text_positions(path, "1,2").values
        return Positions(points * np.flip(step_m), "xy", "m", f"the scan points in {path.name}")

    record.positions = positions


FORMAT = Format(
    "a Direct Electron movie", lambda source: _companion(source, "info.txt") is not None, _read
)
