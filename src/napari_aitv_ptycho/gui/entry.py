"""What napari.yaml points to. The first use imports for seconds, which a thread does in sight."""

from __future__ import annotations

import sys
from importlib import import_module
from typing import Any

from .waiting import patiently

_HOMES = {
    "ReconstructDock": ".reconstruct.dock",
    "SimulateDock": ".simulate.dock",
    "JudgeDock": ".judge.dock",
    **dict.fromkeys(("get_reader", "chip_sample", "pictures_sample"), ".contributions"),
    **dict.fromkeys(("write_cxi", "write_ome_tiff", "write_history"), ".contributions"),
}
# None of these touches Qt, which must be left to the GUI thread.
_SLOW = [
    f"napari_aitv_ptycho.{name}" for name in ("recipe", "analysis", "export", "tuning.summary")
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if not sys.modules.keys() >= set(_SLOW):
        patiently("Loading the plugin", lambda _: [*map(import_module, _SLOW)], can_cancel=False)
    return getattr(import_module(_HOMES[name], __package__), name)
