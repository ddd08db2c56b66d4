"""Ptychography by stochastic ADMM with AITV regularisation. Importing this loads no Qt."""

from typing import TYPE_CHECKING

from .control import Control
from .errors import DivergenceError, ScanError, ScanWarning
from .geometry import Geometry
from .io import open_scan
from .lazy import lazy_names
from .result import Result
from .scan import Scan
from .settings import Settings

if TYPE_CHECKING:
    from .tuning.driver import iterate, reconstruct

__getattr__ = lazy_names(iterate="tuning.driver", reconstruct="tuning.driver")

__all__ = [
    "Control",
    "DivergenceError",
    "Geometry",
    "Result",
    "Scan",
    "ScanError",
    "ScanWarning",
    "Settings",
    "iterate",
    "open_scan",
    "reconstruct",
]
