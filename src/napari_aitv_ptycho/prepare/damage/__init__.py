"""Finding damaged frames and pixels from one pass over the patterns. In doubt, data is good."""

from .census import Census
from .findings import Damage, find_damage

__all__ = ["Census", "Damage", "find_damage"]
