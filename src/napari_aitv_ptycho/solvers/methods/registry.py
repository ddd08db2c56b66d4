"""Which class runs which settings."""

from __future__ import annotations

from ...settings import Settings, variant
from .admm import VarianceReducedAdmm
from .base import Method
from .douglas_rachford import DouglasRachford
from .full_batch import FullBatchAdmm
from .paper import PaperAdmm
from .phebie import Phebie
from .rpie import Rpie

_METHODS: dict[str, type[Method]] = {
    "variance_reduced": VarianceReducedAdmm,
    "pie": PaperAdmm,
    "sgd": PaperAdmm,
    "admm_full_batch": FullBatchAdmm,
    "rpie": Rpie,
    "douglas_rachford": DouglasRachford,
    "phebie": Phebie,
}


def method_class(settings: Settings) -> type[Method]:
    return _METHODS[variant(settings.method, settings.estimator)]
