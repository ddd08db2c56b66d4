"""The one place where a file's record and the user's options become a scan."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from ..errors import ScanError
from ..geometry import Geometry, electron_wavelength_m, photon_wavelength_m
from ..optics.probes import electron_aperture
from ..scan import Scan
from .containers import contents_of
from .corrections import corrected, usable_monitor
from .errors import IncompleteFile
from .positions.conversion import NEEDS_PIXEL, in_pixels, stored_positions
from .positions.raster import raster_positions
from .record import Pair, Positions, Record, pair
from .scan_options import ScanOptions
from .source import Source


def assemble(source: Source, record: Record, options: ScanOptions) -> Scan:
    if record.frames.ndim not in (3, 4):
        raise ScanError(
            f"{source.path} holds a single pattern, which is not a scan. Open a stack of patterns."
        )
    if record.near_field and not options.near_field:
        options = options.replace(near_field=True)
        record.notes.append(
            "The file says that the patterns are near-field holograms. For a cone beam, give "
            "focus_distance_m, unless the file's pixel and distance allow for the magnification."
        )
    record.notes += record.left_out
    geometry = _geometry(source.path, record, options)
    try:
        positions = _positions(source, record, options, geometry.pixel_m)
    except ScanError as error:
        error.args = (" ".join([str(error), *record.left_out]),)
        raise
    probe = _probe(source, record, options, geometry)
    frames, valid_pixels = corrected(record, options)
    monitor, notes = usable_monitor(record), tuple(record.notes)
    known = None if geometry == Geometry() else geometry
    try:
        return Scan(frames, positions, probe, valid_pixels, known, notes=notes, monitor=monitor)
    except ScanError as error:
        raise ScanError(f"{source.path}: {error}") from None


def _wavelength_m(record: Record, options: ScanOptions) -> float | None:
    if options.energy_ev:
        return photon_wavelength_m(options.energy_ev)
    if options.voltage_v:
        return electron_wavelength_m(options.voltage_v)
    return options.wavelength_m or record.wavelength_m


def _geometry(path: Path, record: Record, options: ScanOptions) -> Geometry:
    if options.focus_distance_m and not options.near_field:
        raise IncompleteFile(
            "focus_distance_m applies to the near field. Set near_field as well.", "near_field"
        )
    wavelength_m = _wavelength_m(record, options)
    distance_m = options.distance_m or record.distance_m
    pixel_m = _pixel_m(record, options, wavelength_m, distance_m)
    needs = {"a wavelength": wavelength_m, "distance_m": distance_m, "a pixel size": pixel_m}
    if options.near_field and (missing := [name for name, value in needs.items() if not value]):
        raise IncompleteFile(
            f"The near field needs {' and '.join(missing)}, which {path} does not state. Give "
            "energy_ev or wavelength_m, distance_m and detector_pixel_m.",
            "distance_m",
        )
    return Geometry(
        pixel_m=pixel_m,
        wavelength_m=wavelength_m,
        distance_m=distance_m,
        near_field=options.near_field,
        focus_distance_m=options.focus_distance_m,
    )


def _pixel_m(
    record: Record, options: ScanOptions, wavelength_m: float | None, distance_m: float | None
) -> Pair | None:
    """The object's pixel, by a route that uses what the user gave if there is one."""

    def from_detector(pixel: Pair | None, distance: float | None) -> Pair | None:
        if not (pixel and distance and wavelength_m):
            return None
        return Geometry.from_detector(
            record.frames.shape[-2:],
            wavelength_m=wavelength_m,
            distance_m=distance,
            detector_pixel_m=pixel,
            near_field=options.near_field,
            focus_distance_m=options.focus_distance_m,
        ).pixel_m

    def from_angle(pixel_rad: Pair | None) -> Pair | None:
        # An angle is a length on a detector one metre away.
        return None if options.near_field else from_detector(pixel_rad, 1.0)

    if options.object_pixel_m:
        return pair(options.object_pixel_m)
    if options.detector_pixel_rad:
        return from_angle(pair(options.detector_pixel_rad))
    if options.detector_pixel_m:
        return from_detector(pair(options.detector_pixel_m), distance_m)
    by_length = from_detector(record.detector_pixel_m, distance_m)
    by_angle = from_angle(record.detector_pixel_rad)
    if options.distance_m or options.near_field:
        return by_length or by_angle or record.object_pixel_m
    if wavelength_m != record.wavelength_m:
        return by_angle or by_length or record.object_pixel_m
    return record.object_pixel_m or by_angle or by_length


def _stored(source: Source, record: Record, options: ScanOptions) -> Positions | None:
    if options.raster_step_m or options.raster_step_px:
        return None
    path = Path(options.positions_file or source.path).expanduser().absolute()
    if options.positions_dataset or (options.positions_file and path != record.companion):
        count = math.prod(record.frames.shape[:-2])
        return stored_positions(path, count, options.positions_dataset)
    return record.positions()


def _positions(
    source: Source, record: Record, options: ScanOptions, pixel_m: Pair | None
) -> np.ndarray:
    stored = _stored(source, record, options)
    if stored is None:
        return _raster(source.path, record, options, pixel_m)
    if options.raster_snake or options.raster_rotation_deg:
        raise IncompleteFile(
            f"The positions are {stored.origin}, so the raster options do not apply. Give "
            "raster_step_m or raster_step_px to replace them, or rotation_deg to turn them.",
            "raster_step_m",
        )
    if len(stored.values) != (count := math.prod(record.frames.shape[:-2])):
        raise IncompleteFile(
            f"{source.path} has {count} patterns, but there are {len(stored.values)} positions "
            f"({stored.origin}). Give one position for each pattern, with positions_file or a "
            "raster.",
            "positions_file",
        )
    positions, note = in_pixels(stored, options, pixel_m, max(record.frames.shape[-2:]))
    record.notes.append(note)
    if record.monitor is None:
        record.monitor = stored.monitor
    return positions


def _raster_shape(path: Path, record: Record, options: ScanOptions) -> tuple[int, int]:
    scan_shape = record.frames.shape[:-2]
    count, side = math.prod(scan_shape), math.isqrt(math.prod(scan_shape))
    shape = options.raster_shape or (scan_shape if len(scan_shape) == 2 else (side, side))
    if math.prod(shape) != count:
        fits = [f"{rows} x {count // rows}" for rows in range(side, 0, -1) if count % rows == 0]
        raise IncompleteFile(
            f"{path} has {count} patterns, which is not {shape[0]} x {shape[1]}. "
            f"Set raster_shape to the scan's rows and columns, such as {fits[0]}.",
            "raster_shape",
        )
    return shape[0], shape[1]


def _raster(path: Path, record: Record, options: ScanOptions, pixel_m: Pair | None) -> np.ndarray:
    step = pair(options.raster_step_px or options.raster_step_m) or record.raster.step_m
    if step is None:
        raise IncompleteFile(
            f"{path} has patterns but no positions. Give positions_file, or a raster with "
            "raster_step_m or raster_step_px.",
            "raster_step_m",
        )
    pixel = (1.0, 1.0) if options.raster_step_px else pixel_m
    if pixel is None:
        raise IncompleteFile(
            f"The raster's step is a length, but {path} does not give the object's pixel size. "
            f"{NEEDS_PIXEL}",
            "object_pixel_m",
        )
    shape = _raster_shape(path, record, options)
    given = options.raster_rotation_deg
    rotation_deg = record.raster.rotation_deg if given is None else given
    transposed = record.raster.transposed
    # The user's angle is the one on the screen, and transposing reverses it.
    turn = -rotation_deg if transposed and given is not None else rotation_deg
    positions = raster_positions(shape, step, turn, options.raster_snake)
    steps = np.divide(step, pixel[:: -1 if transposed else 1])
    record.notes.append(
        f"The positions are a {'snake ' * options.raster_snake}raster of {shape[0]} x {shape[1]}, "
        f"with a step of {' x '.join(dict.fromkeys(f'{one:.4g}' for one in steps))} pixels, turned "
        f"by {rotation_deg + 0:g} degrees{' and transposed' * transposed}."
    )
    return positions[:, :: -1 if transposed else 1] / pixel


def _probe(
    source: Source, record: Record, options: ScanOptions, geometry: Geometry
) -> np.ndarray | None:
    frame_shape = record.frames.shape[-2:]
    probe = record.probe
    if options.probe_dataset:
        contents = contents_of(source)
        waves = (array.name for array in contents.distinct() if array.dtype.kind == "c")
        probe = contents.named(options.probe_dataset, "probe_dataset", waves).load_frames()
    if probe is None:
        return _electron_probe(record, geometry)
    # Axes ahead of the modes are a probe's variation along the scan.
    probe = probe[(0,) * (probe.ndim - 3)]
    is_usable = probe.shape[-2:] == frame_shape and np.isfinite(probe).all() and probe.any()
    if not (is_usable or options.probe_dataset):
        record.notes.append(
            f"Left out the file's probe, of shape {probe.shape}, because it is blank, is not "
            "finite or does not match the patterns' shape."
        )
        return None
    record.notes.append("The file's probe is the first guess.")
    return probe


def _electron_probe(record: Record, geometry: Geometry) -> np.ndarray | None:
    if not (record.semiangle_rad and geometry.pixel_m and geometry.wavelength_m):
        return None
    defocus_m = record.defocus_m or 0.0
    try:
        probe = electron_aperture(
            record.frames.shape[-2:],
            geometry.pixel_m,
            geometry.wavelength_m,
            semi_angle_rad=record.semiangle_rad,
            defocus_m=defocus_m,
        )
    except ScanError as error:
        record.notes.append(f"No probe could be built from the file's semi-angle. {error}")
        return None
    record.notes.append(
        f"The first probe has the file's semi-angle, {record.semiangle_rad * 1e3:.3g} mrad, with "
        f"the sample {defocus_m * 1e9:g} nm past the focus. Check the sign of this defocus, since "
        "programs differ in their conventions."
    )
    return probe
