"""PNG, BMP and JPEG pictures, and colour pictures of any format, as intensities."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from ...errors import ScanError

_PNG = b"\x89PNG"
_PNG_DEPTH, _PNG_COLOUR_TYPE = 24, 25


def is_picture(head: bytes) -> bool:
    return head.startswith((_PNG, b"\xff\xd8\xff")) or (head[:2], head[6:10]) == (b"BM", bytes(4))


def read_picture(path: Path) -> np.ndarray:
    with path.open("rb") as file:
        head = file.read(32)
    if head.startswith(_PNG) and head[_PNG_DEPTH] == 16 and head[_PNG_COLOUR_TYPE]:
        # Pillow would drop the lower eight bits.
        raise ScanError(f"{path} is a 16-bit colour PNG. Save it as a grey PNG, or as TIFF.")
    try:
        with Image.open(path) as picture:
            is_indirect = picture.mode in ("P", "PA", "CMYK", "YCbCr")
            values = np.asarray(picture.convert("RGB") if is_indirect else picture)
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise ScanError(f"{path} is truncated or damaged ({error}). Copy it again.") from None
    return grey(values, -1) if values.ndim == 3 else values


def grey(colours: np.ndarray, axis: int) -> np.ndarray:
    """The brightest of red, green and blue, without any alpha.

    Under light of one colour each channel is proportional to the intensity. The brightest has the
    least noise, and keeps the type's range and with it the mark of a saturated reading.
    """
    channels = np.moveaxis(colours, axis, 0)
    return channels[: 3 if len(channels) > 2 else 1].max(axis=0)


def colour_axis(series: tifffile.TiffPageSeries) -> int | None:
    """Which axis of a TIFF series holds colours."""
    axis = series.keyframe.axes.find("S") - len(series.keyframe.axes)
    if "S" not in series.keyframe.axes or series.keyframe.samplesperpixel > 4:
        return None
    # tifffile stores any array with an axis of three or four in colour planes.
    return None if axis != -1 and series.kind == "shaped" else len(series.shape) + axis
