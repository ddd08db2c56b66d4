"""Between reading and reconstructing: centring, masks, orientation and the probe's guess."""

from typing import TYPE_CHECKING

from ..lazy import lazy_names
from .guesses import resample_probe, with_probe
from .pipeline import prepare_scan
from .preparation import Preparation
from .probe_guess import ProbeGuess
from .selection import select_frames

if TYPE_CHECKING:
    from ..tuning.orientation import OrientationSearch, search_orientation
    from ..tuning.summary import Summary, summarize

__getattr__ = lazy_names(
    OrientationSearch="tuning.orientation",
    search_orientation="tuning.orientation",
    Summary="tuning.summary",
    summarize="tuning.summary",
)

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
