"""What a real instrument adds to the default method, a module each."""

from ..context import Context
from .background import Background
from .base import Term
from .depth_smoothing import DepthSmoothing
from .flux import Flux
from .positions import Positions
from .varying_probe import VaryingProbe

_TERMS: dict[str, type[Term]] = {
    "refine_positions": Positions,
    "fit_flux": Flux,
    "fit_background": Background,
    "varying_probe": VaryingProbe,
    "depth_smoothing": DepthSmoothing,
}


def terms_for(context: Context) -> list[Term]:
    """The terms whose settings are on."""
    return [term(context) for name, term in _TERMS.items() if getattr(context.settings, name)]
