"""A result for other programs: OME-TIFF, tables as CSV, and a script that repeats a run."""

from .images import save_ome_tiff
from .script import call_code as call_code
from .script import options_code as options_code
from .script import python_script as python_script
from .script import run_code as run_code
from .tables import save_history, save_positions

__all__ = ["save_history", "save_ome_tiff", "save_positions"]
