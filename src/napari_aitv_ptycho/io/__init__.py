"""Opening the files that instruments and other programs write."""

from .errors import AmbiguousFile
from .opening import can_open, open_scan
from .scan_options import ScanOptions

__all__ = [
    "AmbiguousFile",
    "ScanOptions",
    "can_open",
    "open_scan",
]
