"""PNG contact sheets, for a look at a run where there is no viewer."""

from __future__ import annotations

import math
import textwrap
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageOps

from ..analysis import lit_region, remove_phase_ramp
from ..export.terms import slice_captions, term_pictures
from ..files import replacing
from ..prepare import OrientationSearch
from ..result import Result

_GAP_PX, _CAPTION_PX, _LETTER_PX = 8, 44, 6
_MOST_SLICES = 8


def save_result(result: Result, path: Path) -> None:
    """The lit part's magnitude and levelled phase, the probe's magnitude, and each fitted term."""
    lit = lit_region(result)
    rows, columns = (slice(at.min(), at.max() + 1) for at in np.nonzero(lit))
    level, lit = remove_phase_ramp(result, lit), lit[rows, columns]
    image = level.object[rows, columns]
    panels = [
        _panel("Magnitude", np.abs(image), lit),
        _panel("Phase in radians", np.angle(image), lit),
        _panel("Probe magnitude", np.linalg.norm(result.probe, axis=0)),
    ]
    if (count := len(result.slices)) > 1:
        captions = slice_captions(result)
        for number in np.linspace(0, count - 1, min(count, _MOST_SLICES)).round().astype(int):
            layer = level.slices[number, rows, columns]
            phase = np.angle(layer * layer[lit].mean().conj())
            panels.append(_panel(f"{captions[number]}: phase in radians", phase, lit))
    for term in term_pictures(result).values():
        panels.append((term.caption.replace("\n", ", "), _grey(term.values, *term.limits)))
    _save_sheet(panels, 512, path)


def save_search(search: OrientationSearch, path: Path) -> None:
    """The thumbnails in rank order."""
    panels = [
        (f"{rank}. {found.label}: {found.misfit:.4g}", _panel("", found.thumbnail)[1])
        for rank, found in enumerate(search.candidates, 1)
    ]
    _save_sheet(panels, 256, path)


def _panel(name: str, values: np.ndarray, lit: np.ndarray | None = None) -> tuple[str, Image.Image]:
    lit = np.ones(values.shape, bool) if lit is None else lit
    low, high = np.quantile(values[lit], (0.002, 0.998))
    return f"{name}, {low:.3g} to {high:.3g}", _grey(np.where(lit, values, np.nan), low, high)


def _grey(values: np.ndarray, low: float, high: float) -> Image.Image:
    levels = np.nan_to_num((values - low) / (high - low or 1)).clip(0, 1)
    return Image.fromarray(np.rint(255 * levels).astype(np.uint8))


def _save_sheet(panels: list[tuple[str, Image.Image]], side: int, path: Path) -> None:
    across, width, height = min(4, len(panels)), side + _GAP_PX, side + _CAPTION_PX
    sheet = Image.new("L", (across * width, math.ceil(len(panels) / across) * height))
    for number, (caption, picture) in enumerate(panels):
        left, top = number % across * width, number // across * height
        sheet.paste(ImageOps.contain(picture, (side, side)), (left, top + _CAPTION_PX))
        caption = caption.replace("µ", "u")  # Pillow's own font lacks it.
        ImageDraw.Draw(sheet).text((left, top + 4), textwrap.fill(caption, side // _LETTER_PX), 255)
    with replacing(path) as partial:
        sheet.save(partial, "PNG")
