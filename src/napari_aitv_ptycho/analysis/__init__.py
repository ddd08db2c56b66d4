"""Judging a reconstruction, with a truth or without one."""

from .comparison import Comparison, compare
from .patterns import Previews, modelled_pattern, previews
from .phase import illumination, lit_region, remove_phase_ramp, unwrap_phase
from .resolution import RingCorrelation, ring_correlation, split_half_frc
from .validation import Sweep, held_out_misfit, sweep

__all__ = [
    "Comparison",
    "Previews",
    "RingCorrelation",
    "Sweep",
    "compare",
    "held_out_misfit",
    "illumination",
    "lit_region",
    "modelled_pattern",
    "previews",
    "remove_phase_ramp",
    "ring_correlation",
    "split_half_frc",
    "sweep",
    "unwrap_phase",
]
