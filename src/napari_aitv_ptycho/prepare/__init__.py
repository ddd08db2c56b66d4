"""Between reading and reconstructing: centring, masks, orientation and the probe's guess."""

from .guesses import resample_probe, with_probe
from .options import Preparation, ProbeGuess
from .orientation import OrientationSearch, search_orientation
from .pipeline import prepare_scan
from .positions import select_frames
from .summary import Summary, summarize

__all__ = [
    "OrientationSearch",
    "Preparation",
    "ProbeGuess",
    "Summary",
    "prepare_scan",
    "resample_probe",
    "search_orientation",
    "select_frames",
    "summarize",
    "with_probe",
]
