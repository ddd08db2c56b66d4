"""The options of a simulation."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from ...options import Options
from ...settings import MOST_SLICES, Auto, Positive

_Amount = Annotated[float, Field(ge=0)]


class Simulation(Options):
    """The instrument, the scan, the noise and the faults of a simulation."""

    probe_model: Literal["zone_plate", "pinhole", "electron"] = "zone_plate"
    """The illumination: 8.8 keV X-rays on 10 nm pixels, or 300 kV electrons on 20 pm pixels."""
    frame_size: Annotated[int, Field(ge=8, le=8192)] = 64
    """Pixels along each side of a pattern, up to 8,192."""
    probe_diameter_px: Auto | Positive = "auto"
    """The beam's width on the sample, which sets a lens's defocus. "auto" is half a frame."""
    aperture: Annotated[float, Field(gt=0, le=1)] = 0.4
    """The share of the detector's width that a lens's direct beam fills."""
    guess_error: Annotated[float, Field(gt=-1, le=1)] = 0.1
    """The fraction by which the scan's probe guess is too wide. With 0 it is the true probe."""
    path: Literal["jittered", "raster", "spiral"] = "jittered"
    """The pattern of the positions."""
    step_px: Auto | Annotated[float, Field(ge=0.5)] = "auto"
    """The distance between positions. "auto" is an eighth of a frame."""
    noise: Literal["poisson", "gaussian", "none"] = "poisson"
    """Poisson noise on the intensities, or Gaussian noise on the amplitudes."""
    photons: Annotated[float, Field(gt=0, le=1e15)] = 1e5
    """Poisson noise: the photons or electrons per pattern that reach the sample."""
    zeta: Positive | None = None
    """Poisson noise: the paper's factor on the object, in place of photons. A smaller value gives
    more noise."""
    snr_db: float = 40
    """Gaussian noise: the amplitudes' signal-to-noise ratio, in decibels."""
    phase_range_rad: Auto | Positive = "auto"
    """The span over which the phase picture is stretched. With "auto" a floating-point picture
    is in radians already, and any other spans 1 radian."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Seeds the jitter, the noise and the faults."""
    flicker: Annotated[float, Field(ge=0, le=1)] = 0
    """The flux's relative standard deviation. The scan gets monitor readings that are accurate to
    1%."""
    stray_light: Annotated[float, Field(ge=0, le=100)] = 0
    """A halo that is added to every pattern, as a share of the beam's power."""
    beam_jitter_px: _Amount = 0
    """The standard deviation of the beam's direction, in pixels of a far-field detector."""
    focus_drift_m: float = 0
    """The change in defocus from the first pattern to the last."""
    descan_px: float = 0
    """How far the beam moves on the detector, in pixels, from one side of the scan to the other."""
    stage_rotation_deg: Annotated[float, Field(ge=-180, le=180)] = 0
    """The angle by which the reported positions are turned."""
    stage_scale: Annotated[float, Field(ge=0.25, le=4)] = 1
    """The factor by which the stage overstates distances."""
    stage_drift_px: float = 0
    """How far the reported positions drift from the first pattern to the last."""
    stage_jitter_px: _Amount = 0
    """The standard deviation of each reported position's own error, along each axis."""
    slices: Annotated[int, Field(ge=1, le=MOST_SLICES)] = 1
    """Slices of a thick sample, among which the pictures are shared out in patches."""
    slice_spacing_m: Positive | None = None
    """The distance from one slice to the next."""
    detector_gain: Annotated[float, Field(gt=0, le=1e9)] = 1
    """Detector units per photon or electron."""
    read_noise: _Amount = 0
    """The standard deviation of a dark pixel's reading, in detector units."""
