"""The EMPAD's raw frames, and the XML file that describes them."""

from __future__ import annotations

import math
import re
from operator import itemgetter
from pathlib import Path, PureWindowsPath
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import dask.array as da
import numpy as np

from ...errors import ScanError
from ...geometry import electron_wavelength_m
from ...prepare.side_files.hdf5_links import aliases
from ...reading.readers import map_frames
from ...text_files import number_in, read_text
from ..record import Format, Pair, Raster, Record, pair
from ..scan_options import ScanOptions
from ..source import Source
from ..stored import RawArray

# The last two rows of a frame are not image data.
_STORED_SHAPE, _IMAGE_ROWS = (130, 128), 128
_FRAME_BYTES = math.prod(_STORED_SHAPE) * 4
_PIXEL_M = 150e-6
_MOST_XML_BYTES = 2**20
_SCAN_SIZE = (
    "scan_parameters[@mode='acquire']/scan_size",
    "scan_size",
    "scan_parameters/scan_size",
)
_SHAPE_IN_NAME = re.compile(r"x(\d+)_y(\d+)\.raw$", re.IGNORECASE)


def _description(path: Path) -> tuple[Element, Path] | None:
    """An EMPAD XML file's root, and the raw file that it names."""
    try:
        if path.stat().st_size > _MOST_XML_BYTES:
            return None
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", read_text(path)))
    except (ElementTree.ParseError, ValueError, OSError):
        return None
    if (raw := root.find("raw_file[@filename]")) is None:
        return None
    paths = [alias.parent / PureWindowsPath(raw.attrib["filename"]).name for alias in aliases(path)]
    return root, next(filter(Path.is_file, paths), paths[0])


def _recognises(source: Source) -> bool:
    if source.path.suffix.lower() == ".raw" and source.head:
        is_whole_frames = source.path.stat().st_size % _FRAME_BYTES == 0
        return is_whole_frames or bool(_SHAPE_IN_NAME.search(source.path.name))
    is_xml = b"<" in source.head[:8] or source.path.suffix.lower() == ".xml"
    return is_xml and _description(source.path) is not None


def _files(path: Path) -> tuple[Element, Path]:
    if path.suffix.lower() != ".raw":
        return _description(path) or (Element("root"), path)
    for alias in aliases(path):
        for candidate in sorted(alias.parent.glob("*.xml")):
            if (found := _description(candidate)) and found[1] == alias:
                return found
    return Element("root"), path


def _numbers(root: Element, *names: str) -> list[float]:
    """The numbers in the first of these elements that has any but 0. A list is in brackets."""
    for name in names:
        text = (root.findtext(name) or "").strip()
        parts = text[1:-1].split(",") if text[:1] in ("[", "(") else [text]
        what = f"{name} in the EMPAD's XML file"
        numbers = [number_in(part, what) for part in parts if part.strip() not in ("", "None")]
        if any(numbers):
            return numbers
    return []


def _measured(root: Element, *names: str) -> float | None:
    return next(iter(_numbers(root, *(f"iom_measurements/{name}" for name in names))), None)


def _scan_shape(root: Element, raw: Path) -> tuple[int, ...]:
    if count := _numbers(root, "scan_parameters/series_count"):
        return (int(count[0]),)
    if len(sides := _numbers(root, "pix_y") + _numbers(root, "pix_x")) == 2:
        return tuple(map(int, sides))
    if match := _SHAPE_IN_NAME.search(raw.name):
        return int(match[2]), int(match[1])
    return (raw.stat().st_size // _FRAME_BYTES,)


def _step_m(root: Element, shape: tuple[int, ...]) -> Pair | None:
    if len(shape) != 2:
        return None
    # The scan covers this share of the microscope's field of view.
    share = (_numbers(root, *_SCAN_SIZE) or [1])[0]
    field = _numbers(root, "iom_measurements/optics.get_full_scan_field_of_view")
    if len(field) == 2 and field[0] != field[1]:
        return pair(share * field[0] / shape[0], share * field[1] / shape[1])
    width, scale = (_measured(root, f"full_scan_field_of_view/{n}") for n in ("x", "scale_factor"))
    # The field is square, and the scan's longer side spans it.
    side = field[0] if field else width and scale and width / scale
    return pair(share * side / max(shape)) if side else None


def _read(source: Source, options: ScanOptions) -> Record:
    root, raw = _files(source.path)
    if not raw.is_file():
        raise ScanError(f"{source.path} describes {raw.name}, which is missing. Put it beside it.")
    shape = _scan_shape(root, raw)
    if min(shape) < 1 or raw.stat().st_size > math.prod(shape) * _FRAME_BYTES:
        raise ScanError(
            f"{raw} is larger than a scan of {shape} EMPAD frames. Correct the shape in its XML "
            "file or in its name, scan_x<X>_y<Y>.raw."
        )
    voltage_v = abs(_measured(root, "source.get_voltage", "high_voltage") or 0)
    record = Record(
        frames=_images(RawArray(raw, "", (*shape, *_STORED_SHAPE), "<f4").lazy()),
        raster=Raster(_step_m(root, shape)),
        wavelength_m=electron_wavelength_m(voltage_v) if voltage_v else None,
        distance_m=_measured(root, "optics.get_cameralength", "nominal_camera_length"),
        detector_pixel_m=pair(_PIXEL_M),
        # calibrated_pixelsize is no angle: it is a 25,000th of the field of view.
        detector_pixel_rad=pair(_measured(root, "calibrated_diffraction_angle")),
    )
    if not len(root):
        record.left_out.append(f"No readable XML file beside {raw.name} describes it.")
    if record.distance_m and not (record.detector_pixel_rad or options.detector_pixel_rad):
        record.notes.append(
            "The file's camera length is only nominal. Give detector_pixel_rad to calibrate it."
        )
    if rotation := _measured(root, "column.get_scanrotation", "scan_rotation"):
        record.notes.append(
            f"The scan rotation of {rotation:g} was not applied, since it is not measured from "
            "the detector. Set raster_rotation_deg, or search for it."
        )
    return record


def _images(stored: da.Array) -> da.Array:
    rows = itemgetter(np.s_[..., :_IMAGE_ROWS, :])
    return map_frames(rows, stored, frame_shape=(_IMAGE_ROWS, _STORED_SHAPE[1]))


FORMAT = Format("EMPAD", _recognises, _read, main_file=lambda source: _files(source.path)[1])
