"""The figures to check before a run, and what looks wrong in them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..control import Control
from ..errors import ScanError
from ..geometry import Geometry
from ..optics.propagation import probe_from_pattern
from ..prepare import beam
from ..prepare.steps import describe_strays, step_warnings
from ..scan import Scan, stray_positions, typical_step
from ..settings import Settings
from ..solvers.runtime.plan import plan_run
from ..units import length_text, size_text
from .sample import Sample

_LEAST_OVERLAP = 0.5
# Electrons above 15 kV have a shorter wavelength than the first, and those above 1 kV than the
# second. Hard X-rays lie between the two, but give no pixel as fine as the third.
_ELECTRON_WAVELENGTH_M, _PHOTON_WAVELENGTH_M, _ELECTRON_PIXEL_M = 1e-11, 3.9e-11, 5e-10


@dataclass(frozen=True, kw_only=True)
class Summary:
    """A scan in figures. Pairs are (row, column); what cannot be known is None.

    The probe's diameter holds 90% of its power, and `overlap` is 1 - step / diameter. With no
    probe guess they come from the mean pattern and are lower bounds. `photons` counts whatever
    `particles` names.
    """

    frames: int
    frame_shape: tuple[int, int]
    pixel_m: tuple[float, float] | None
    step_px: float
    probe_diameter_px: float
    overlap: float
    has_probe: bool
    field_of_view_px: tuple[float, float]
    photons: float
    detector_gain: float
    masked_pixels: int
    memory_bytes: int | None
    disk_bytes: int | None
    warnings: tuple[str, ...]
    particles: str = "counts"

    def lines(self) -> list[str]:
        """The figures as text, without the warnings."""
        pixel_m = self.pixel_m and math.sqrt(math.prod(self.pixel_m))

        def length(pixels: float) -> str:
            return f"{pixels:.3g} px" + (f" ({length_text(pixels * pixel_m)})" if pixel_m else "")

        field = "{:,.0f} x {:,.0f} px".format(*self.field_of_view_px)
        pixel = "unknown"
        if self.pixel_m:
            sides = np.multiply(self.field_of_view_px, self.pixel_m)
            field += f" ({' x '.join(map(length_text, sides))})"
            pixel = " x ".join(dict.fromkeys(map(length_text, self.pixel_m)))
        bound = "" if self.has_probe else "at least "
        gain = f" at {self.detector_gain:.3g} detector units each" * (self.detector_gain != 1)
        memory = "does not fit" if self.memory_bytes is None else size_text(self.memory_bytes)
        masked = f", {self.masked_pixels:,} pixels masked" if self.masked_pixels else ""
        # A focused beam is the narrowest that could give the patterns, and most are far wider.
        is_known = self.has_probe or self.overlap >= _LEAST_OVERLAP
        overlap = f"{bound}{self.overlap:.0%}" if is_known else "unknown without a probe guess"
        return [
            "Patterns: {:,} of {} x {}{}".format(self.frames, *self.frame_shape, masked),
            f"Pixel size: {pixel}",
            f"Step: {length(self.step_px)}",
            f"Probe diameter: {bound}{length(self.probe_diameter_px)}",
            f"Overlap: {overlap}",
            f"Field of view: {field}",
            f"{self.particles.capitalize()} per pattern: {self.photons:,.0f}{gain}",
            f"Memory needed: {memory}"
            + (f", and {size_text(self.disk_bytes)} of disk" if self.disk_bytes else ""),
        ]


def summarize(
    scan: Scan, settings: Settings | None = None, *, control: Control | None = None
) -> Summary:
    """The figures of a scan under some settings, from a sample of its frames."""
    return summary_of(scan, settings or Settings(), Sample.read(scan, control))


def summary_of(scan: Scan, settings: Settings, sample: Sample) -> Summary:
    mean = sample.mean
    probe = probe_from_pattern(mean, scan.geometry) if scan.probe is None else scan.probe
    step, diameter = typical_step(scan.positions), probe_diameter(probe)
    overlap = max(0, 1 - step / diameter)
    gain = _gain(scan, sample) if settings.detector_gain == "auto" else settings.detector_gain
    warnings = _warnings(scan, mean, step, overlap)
    try:
        plan = plan_run(scan, settings)
    except ScanError as error:
        plan = None
        warnings.insert(0, str(error))
    rows, columns = (np.ptp(scan.positions, axis=0) + diameter).tolist()
    return Summary(
        frames=len(scan),
        frame_shape=scan.frame_shape,
        pixel_m=scan.geometry.pixel_m if scan.geometry else None,
        step_px=step,
        probe_diameter_px=diameter,
        overlap=overlap,
        has_probe=scan.probe is not None,
        field_of_view_px=(rows, columns),
        photons=float(mean[sample.valid].sum(dtype=np.float64)) / gain,
        detector_gain=gain,
        masked_pixels=0 if scan.valid_pixels is None else int((~scan.valid_pixels).sum()),
        memory_bytes=plan.memory_bytes if plan else None,
        disk_bytes=plan.disk_bytes if plan else None,
        warnings=tuple(warnings),
        particles=particles_of(scan.geometry),
    )


def particles_of(geometry: Geometry | None) -> str:
    """What the detector counted, as far as the geometry tells."""
    wavelength_m, pixel_m = (geometry.wavelength_m, geometry.pixel_m) if geometry else (None, None)
    if wavelength_m and wavelength_m > _PHOTON_WAVELENGTH_M:
        return "photons"
    is_short = wavelength_m and wavelength_m < _ELECTRON_WAVELENGTH_M
    return "electrons" if is_short or (pixel_m and max(pixel_m) < _ELECTRON_PIXEL_M) else "counts"


def _gain(scan: Scan, sample: Sample) -> float:
    """The run's own estimate of the detector's gain, from the same frames."""
    return sample.camera.gain if len(scan) > 1 and sample.mean.any() else 1.0


def probe_diameter(probe: np.ndarray) -> float:
    power = (np.abs(probe) ** 2).reshape(-1, *probe.shape[-2:]).sum(axis=0, dtype=np.float64)
    places, power = np.argwhere(np.ones(power.shape)), power.ravel()
    if not power.any():
        return 1.0
    radius = np.hypot(*(places - np.average(places, axis=0, weights=power)).T)
    return max(1.0, 2 * float(np.quantile(radius, 0.9, weights=power, method="inverted_cdf")))


def _warnings(scan: Scan, mean: np.ndarray, step: float, overlap: float) -> list[str]:
    if not (mean > 0).any():
        return ["The sampled patterns are all blank. Check the dataset and the dark frame."]
    warnings = step_warnings(scan)
    if overlap < _LEAST_OVERLAP and scan.probe is not None and not warnings:
        warnings.append(
            f"Little overlap: {overlap:.0%}, where 70% or more is usual. Check the positions' "
            "units and the probe guess."
        )
    if len(strays := stray_positions(scan.positions, scan.frame_shape)):
        warnings.append(
            f"Found {describe_strays(strays)}. Correct the position, or use drop_frames."
        )
    if step > 2 and _is_lattice(scan.positions, step):
        warnings.append(
            "The positions form an exact raster, which can print its grid on the image when the "
            "probe is recovered too. A good probe guess lessens that."
        )
    if reason := _why_near_field(scan, mean, step):
        warnings.append(
            f"The geometry looks near-field: {reason}. If the patterns are holograms, set "
            "near_field, and focus_distance_m for a cone beam."
        )
    geometry = scan.geometry
    if geometry and geometry.near_field and geometry.pixel_m and not geometry.focus_distance_m:
        warnings.insert(
            0,
            "The holograms are taken to come from a parallel beam, with a pixel of "
            f"{length_text(max(geometry.pixel_m))} on the sample. If the beam is a cone, give "
            "focus_distance_m, or the image will be wrong.",
        )
    return warnings


def _is_lattice(positions: np.ndarray, step: float) -> bool:
    """Whether the positions repeat along two directions, at any rotation."""
    if len(positions) < 9:
        return False
    tree = KDTree(positions)
    middle = positions[tree.query(np.median(positions, axis=0))[1]]
    moves = positions[tree.query(middle, min(len(positions), 25))[1]] - middle
    moves = moves[np.hypot(*moves.T) > step / 2]
    across = moves[np.abs(moves @ (moves[:1, ::-1] * (1, -1)).T).ravel() > step**2 / 4]
    asked = positions[:: max(1, len(positions) // 1000)]
    return len(across) > 0 and all(
        np.mean(tree.query(asked + move)[0] < 0.01 * step) > 0.6 for move in (moves[0], across[0])
    )


def _why_near_field(scan: Scan, mean: np.ndarray, step: float) -> str | None:
    if scan.geometry and scan.geometry.near_field:
        return None
    if beam.fills_frame(mean):
        return "the beam fills the detector to its edges"
    # A wide beam makes a small focus. Defocused until it overlaps, it would outgrow the window.
    if 2 * step > min(scan.frame_shape) and 4 * probe_diameter(probe_from_pattern(mean)) < step:
        return "no probe that fits a far-field window could overlap at this step"
    return None
