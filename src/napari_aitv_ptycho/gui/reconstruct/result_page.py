"""The dock's fourth page: a result's verdict, its reasons and remedies, and what the run found."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial

from psygnal import Signal

from ...result import Remedy, Verdict
from ..messages import in_form_words
from ..reconstructions import Reconstruction
from ..widgets.containers import Column
from ..widgets.controls import Button, PathEdit, Text, guarded, narrow
from ..widgets.dock import Dock
from ..widgets.result_choice import ResultChoice
from .scan_finder import ScanFinder

# Dark enough for white text in either theme.
_COLORS = {"good": "#1e7b3c", "doubtful": "#9a5b00", "failed": "#b3261e"}
_BANNER = "background: {}; color: white; font-size: 15pt; font-weight: bold; padding: 6px;"


def _listed(mark: str, sentences: Iterable[str]) -> str:
    return "\n\n".join(f"{mark}{in_form_words(sentence)}" for sentence in sentences)


class ResultPage(Column):
    showing = Signal(object)
    """The `Result` that the page is about, or None."""

    def __init__(
        self, dock: Dock, finder: ScanFinder, apply: Callable[[Reconstruction, Remedy], None]
    ) -> None:
        super().__init__()
        self._finder, self._apply = finder, apply
        self._offered: Verdict | None = None
        self.results = ResultChoice(dock, self)
        self.verdict = self.add(Text())
        self._add_question()
        self.remedies = self.add(Column())
        self.reasons, self.warnings = self.add(Text()), self.add(Text())
        self._notes_heading, self.notes = self.add(Text()), self.add(Text())
        self._notes_heading.setStyleSheet("font-weight: bold; padding-top: 8px;")
        self.results.choice.changed.connect(self.refresh)
        dock.layers_changed.connect(self.refresh)
        finder.changed.connect(self.refresh)

    def _add_question(self) -> None:
        self._asking = asking = self.add(Column())
        self.question, self.scan_file = asking.add(Text()), PathEdit()
        asking.add_row("Its scan", self.scan_file, "The file or folder that holds the patterns.")
        self.scan_file.entered.connect(guarded(self._open_scan))
        self.use_button = asking.add(
            Button(
                "Use the open scan",
                "Use the scan on the Data page, as it is prepared now, as the scan of this result.",
                lambda: self._finder.use_open_scan(self.results.chosen()[0]),
            )
        )

    def show_latest(self) -> None:
        self.results.choice.value = None
        self.refresh()

    def refresh(self) -> None:
        found = self.results.find()
        result = found.result if found else None
        verdict, notes = result.verdict if result else None, result.notes if result else ()
        self.verdict.setText(f"Verdict: {verdict.grade}" if verdict else "")
        if verdict:
            self.reasons.setText(_listed("", verdict.reasons))
        elif found and result:
            way_on = " To go on, press More epochs on the Run page." * (not found.is_running)
            self.reasons.setText(
                f"There is no verdict, since a run gets one only when it reaches its end.{way_on}"
            )
        else:
            self.reasons.setText("Reconstruct a scan, or open a saved result, to see its verdict.")
        if verdict is not self._offered:
            self._offer(verdict, bool(found and found.is_automatic))
        question = self._finder.question_about(found) if found else ""
        self.question.setText(question and f"⚠ {question}")
        self._asking.visible = bool(question)
        self.warnings.setText(_listed("⚠ ", found.warnings if found else ()))
        self._notes_heading.setText("What the run found" if notes else "")
        self.notes.setText(_listed("• ", notes))
        self.showing.emit(result)

    def _offer(self, verdict: Verdict | None, was_automatic: bool) -> None:
        self._offered = verdict
        while len(self.remedies):
            self.remedies.pop().native.deleteLater()
        if verdict is None:
            return
        self.verdict.setStyleSheet(_BANNER.format(_COLORS.get(verdict.grade, _COLORS["doubtful"])))
        for remedy in verdict.remedies:
            if not (remedy.auto and was_automatic):
                why = _listed("", verdict.reasons[remedy.reason : remedy.reason + 1])
                text = f"{remedy.label}…" if remedy.asks else remedy.label
                self.remedies.add(narrow(Button(text, why, partial(self._try, remedy))))

    def _try(self, remedy: Remedy) -> None:
        self._apply(self.results.chosen()[0], remedy)

    def _open_scan(self) -> None:
        if (path := self.scan_file.path) is not None:
            self.scan_file.value = None
            self._finder.open(self.results.chosen()[0], path)
