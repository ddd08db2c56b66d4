"""The readers, a module each. The first that recognises a file reads it."""

from . import cxi, emd, empad, fold_slice, plain, ptyd, ptylab, rosetta

FORMATS = tuple(
    module.FORMAT for module in (cxi, ptylab, ptyd, fold_slice, emd, empad, rosetta, plain)
)
