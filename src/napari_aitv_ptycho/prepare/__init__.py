"""Between reading and reconstructing: centring, masks, orientation and the probe's guess."""

from .options import Preparation, ProbeGuess

__all__ = ["Preparation", "ProbeGuess"]
