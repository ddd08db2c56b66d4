"""Simulated scans with a known truth, and the two samples."""

from .experiment import Simulation
from .samples import chip_picture, chip_sample, pictures_sample
from .simulator import simulate

__all__ = ["Simulation", "chip_picture", "chip_sample", "pictures_sample", "simulate"]
