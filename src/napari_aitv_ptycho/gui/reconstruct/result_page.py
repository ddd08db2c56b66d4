"""The dock's fourth page: a result's verdict with its reasons, and what its run found."""

from __future__ import annotations

from collections.abc import Iterable

from ..widgets.controls import Column, Dock, Text
from ..widgets.result_choice import ResultChoice

# Dark enough for white text in either theme.
_COLORS = {"good": "#1e7b3c", "doubtful": "#9a5b00", "failed": "#b3261e"}
_BANNER = "background: {}; color: white; font-size: 15pt; font-weight: bold; padding: 6px;"


def _listed(mark: str, sentences: Iterable[str]) -> str:
    return "\n\n".join(f"{mark}{sentence}" for sentence in sentences)


class ResultPage(Column):
    def __init__(self, dock: Dock) -> None:
        super().__init__()
        self.results = ResultChoice(dock, self)
        self.verdict, self.reasons = self.add(Text()), self.add(Text())
        self.warnings = self.add(Text())
        self._notes_heading, self.notes = self.add(Text()), self.add(Text())
        self._notes_heading.setStyleSheet("font-weight: bold; padding-top: 8px;")
        self.results.choice.changed.connect(self.refresh)
        dock.layers_changed.connect(self.refresh)

    def show_latest(self) -> None:
        self.results.choice.value = None
        self.refresh()

    def refresh(self) -> None:
        block = self.results.find()
        result = block.result if block else None
        verdict, notes = result.verdict if result else None, result.notes if result else ()
        self.verdict.setText(f"Verdict: {verdict.grade}" if verdict else "")
        if verdict:
            self.verdict.setStyleSheet(_BANNER.format(_COLORS[verdict.grade]))
            self.reasons.setText(_listed("", verdict.reasons))
        elif result:
            self.reasons.setText("There is no verdict. A run gets one when it reaches its end.")
        else:
            self.reasons.setText("Reconstruct a scan, or open a saved result, to see its verdict.")
        self.warnings.setText(_listed("⚠ ", block.warnings if block else ()))
        self._notes_heading.setText("What the run found" if notes else "")
        self.notes.setText(_listed("• ", notes))
