"""How often a run is drawn: as often as leaves the solver nearly all of the machine."""

from __future__ import annotations

import numpy as np

from .background import POLL_MS

_SCREEN_SHARE = 0.05
_LEAST_GAP_S = 0.05
# The image changes most at first, so the longest gap grows with the run's age, within these.
_LONGEST_GAP_S = (1.5, 6.0)
_LEAST_NEWS_GAP_S = 1.0
_ON_TIME_S = 1.1 * POLL_MS / 1000


class Pacer:
    """Spaces frames by what the last one cost. Between them comes news: the plot and the bar."""

    def __init__(self) -> None:
        self._clocks: tuple[float, float] | None = None
        self._age = self._since_frame = self._since_news = self._cost = 0.0

    def tick(self, wall_s: float, cpu_s: float) -> None:
        """Call this every `POLL_MS`, with the time and the GUI thread's processor time."""
        last, self._clocks = self._clocks, (wall_s, cpu_s)
        if last is None:
            return
        passed, worked = wall_s - last[0], cpu_s - last[1]
        self._age += passed
        self._since_frame += passed
        self._since_news += passed
        # Short steps delay no tick, and rendering may be done by other threads, so both count.
        # What the polling itself takes does not.
        self._cost += max(0, passed - _ON_TIME_S, worked - _SCREEN_SHARE * passed)

    @property
    def _gap_s(self) -> float:
        longest = np.clip(self._age / 2, *_LONGEST_GAP_S)
        return float(np.clip(self._cost / _SCREEN_SHARE, _LEAST_GAP_S, longest))

    @property
    def is_frame_due(self) -> bool:
        return self._since_frame >= self._gap_s

    @property
    def is_news_due(self) -> bool:
        return self._since_news >= max(_LEAST_NEWS_GAP_S, self._gap_s / 3)

    def note_frame(self) -> None:
        self._since_frame = self._since_news = self._cost = 0

    def note_news(self) -> None:
        self._since_news = 0
