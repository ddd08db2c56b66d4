"""Between reading and reconstructing: centring, masks, orientation and the probe's guess."""

from .guesses import resample_probe, with_probe
from .options import Preparation, ProbeGuess
from .pipeline import prepare_scan
from .positions import select_frames

__all__ = [
    "Preparation",
    "ProbeGuess",
    "prepare_scan",
    "resample_probe",
    "select_frames",
    "with_probe",
]
