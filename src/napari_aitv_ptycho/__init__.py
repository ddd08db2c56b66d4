"""Ptychography by stochastic ADMM with AITV regularisation. Importing this loads no Qt."""

from .errors import DivergenceError, ScanError, ScanWarning
from .geometry import Geometry
from .io import open_scan
from .result import Result
from .scan import Scan
from .settings import Settings
from .solvers.control import Control
from .solvers.loop import iterate, reconstruct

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
