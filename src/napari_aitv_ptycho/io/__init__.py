"""Opening the files that instruments and other programs write."""

from .errors import AmbiguousFile
from .options import ScanOptions
from .raster import raster_positions

__all__ = ["AmbiguousFile", "ScanOptions", "raster_positions"]
