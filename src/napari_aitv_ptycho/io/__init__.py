"""Opening the files that instruments and other programs write."""

from .errors import AmbiguousFile
from .opening import can_open, open_scan
from .options import ScanOptions
from .positions import read_positions
from .raster import raster_positions

__all__ = [
    "AmbiguousFile",
    "ScanOptions",
    "can_open",
    "open_scan",
    "raster_positions",
    "read_positions",
]
