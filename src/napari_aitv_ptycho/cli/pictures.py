"""PNG contact sheets, for a look at a run where there is no viewer."""

from __future__ import annotations

import math
import textwrap
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageOps

from ..analysis import lit_region, remove_phase_ramp
from ..files import replacing
from ..prepare import OrientationSearch
from ..result import Result

_GAP_PX, _CAPTION_PX, _LETTER_PX = 8, 44, 6


def save_result(result: Result, path: Path) -> None:
    """The lit part's magnitude and levelled phase, and the probe's magnitude."""
    lit = lit_region(result)
    box = tuple(slice(at.min(), at.max() + 1) for at in np.nonzero(lit))
    image, lit = remove_phase_ramp(result, lit).object[box], lit[box]
    probe = np.linalg.norm(result.probe, axis=0)
    panels = [
        ("Magnitude", _grey(np.abs(image), lit)),
        ("Phase in radians", _grey(np.angle(image), lit)),
        ("Probe magnitude", _grey(probe)),
    ]
    _save_sheet(
        [(f"{name}, {low:.3g} to {high:.3g}", grey) for name, (grey, low, high) in panels],
        512,
        path,
    )


def save_search(search: OrientationSearch, path: Path) -> None:
    """The thumbnails in rank order."""
    panels = [
        (f"{rank}. {found.label}: {found.misfit:.4g}", _grey(found.thumbnail)[0])
        for rank, found in enumerate(search.candidates, 1)
    ]
    _save_sheet(panels, 256, path)


def _grey(values: np.ndarray, lit: np.ndarray | None = None) -> tuple[Image.Image, float, float]:
    lit = np.ones(values.shape, bool) if lit is None else lit
    low, high = np.quantile(values[lit], (0.002, 0.998))
    levels = ((values - low) / (high - low or 1)).clip(0, 1) * lit
    return Image.fromarray(np.rint(255 * levels).astype(np.uint8)), low, high


def _save_sheet(panels: list[tuple[str, Image.Image]], side: int, path: Path) -> None:
    across, width, height = min(4, len(panels)), side + _GAP_PX, side + _CAPTION_PX
    sheet = Image.new("L", (across * width, math.ceil(len(panels) / across) * height))
    for number, (caption, picture) in enumerate(panels):
        left, top = number % across * width, number // across * height
        sheet.paste(ImageOps.contain(picture, (side, side)), (left, top + _CAPTION_PX))
        ImageDraw.Draw(sheet).text((left, top + 4), textwrap.fill(caption, side // _LETTER_PX), 255)
    with replacing(path) as partial:
        sheet.save(partial, "PNG")
