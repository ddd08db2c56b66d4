"""The readers, a module each. The first that recognises a file reads it."""

from . import (
    cxi,
    direct_electron,
    emd,
    empad,
    fold_slice,
    merlin,
    plain,
    ptyd,
    ptylab,
    quantem,
    rosetta,
)

_HDF5 = (cxi, ptylab, ptyd, fold_slice, emd)
_OTHERS = (empad, direct_electron, merlin, quantem)
FORMATS = tuple(module.FORMAT for module in (*_HDF5, *_OTHERS, rosetta, plain))
