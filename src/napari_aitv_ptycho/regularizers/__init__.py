"""Penalties on the object's gradient, a module each.

A module works on the moduli `a` and `b` of pixels' two differences, as flat float32 arrays:

    value(a, b, shape)               the penalty, summed
    prox(a, b, threshold, shape)     its proximal map, in place

`shape` is the penalty's own parameter, such as AITV's alpha.
"""

from types import ModuleType

from . import aitv, anisotropic, isotropic

REGULARIZERS: dict[str, ModuleType] = {
    "aitv": aitv,
    "isotropic": isotropic,
    "anisotropic": anisotropic,
}
