"""A share on a progress bar. This imports only Qt, since the plugin's first dialog uses it."""

from __future__ import annotations

from qtpy.QtWidgets import QProgressBar

_STEPS = 1000


def set_share(bar: QProgressBar, share: float | None) -> None:
    """Without a share, the bar only says that it is busy."""
    bar.setRange(0, 0 if share is None else _STEPS)
    if share is not None:
        bar.setValue(round(share * _STEPS))
