"""Which pixels a mask calls good. Programs write masks both ways round."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...units import words

# CXI's "has signal" and "inside the support" bits mark no defect.
_HARMLESS_BITS = 0x1000 | 0x10000
_NAMES_OF_BAD = {"bad", "dead", "hot", "invalid", "defects", "badpixels"}
_NAMES_OF_GOOD = {"good", "valid"}


def without_defect_bits(bits: Any) -> Any:
    """True where a CXI bit field marks no defect. A lazy array stays lazy."""
    return bits.astype(np.int64) & ~_HARMLESS_BITS == 0


def good_pixels(mask: np.ndarray, name: str) -> tuple[np.ndarray, str]:
    """True for each good pixel, and a clause that says which value was taken to mean good."""
    is_bit_field = mask.dtype.kind in "iu" and (mask == 0x1000).mean() > 0.1
    zero = without_defect_bits(mask) if is_bit_field else mask == 0
    says_bad, says_good = (bool(set(words(name)) & n) for n in (_NAMES_OF_BAD, _NAMES_OF_GOOD))
    if says_bad != says_good:
        zero_is_good, reason = says_bad, "as its name says"
    else:
        zero_is_good, reason = bool(zero.mean() >= 0.5), "since most pixels have it"
    good = zero if zero_is_good else ~zero & np.isfinite(mask)
    values = np.unique(mask[good])
    value = f"{float(values[0]):g}" if len(values) == 1 else "anything but 0"
    return good, f"{'0' if zero_is_good else value} was taken to mean good, {reason}"
