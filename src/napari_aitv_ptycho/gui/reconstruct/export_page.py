"""The dock's last page: saving a result, its tables, the settings and a script."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QApplication, QFileDialog, QMessageBox

from ...errors import ScanError
from ...export import python_script, save_history, save_ome_tiff, save_positions
from ...recipe import Recipe
from ...result import Result
from ..background import Background
from ..widgets.containers import Column, side_by_side
from ..widgets.controls import Button, PathEdit, Text
from ..widgets.dock import Dock
from ..widgets.result_choice import ResultChoice

_YES = QMessageBox.StandardButton.Yes
_FORMATS: dict[str, tuple[tuple[str, ...], Callable[[Result, Path], None], str]] = {
    "CXI": ((".cxi",), Result.save, "Save the whole result in a file that opens again as layers."),
    "OME-TIFF": (
        (".ome.tif", ".ome.tiff"),
        save_ome_tiff,
        "Save every image, with its pixel size.",
    ),
    "History CSV": ((".csv",), save_history, "Save the misfit and the residuals of each epoch."),
    "Positions CSV": (
        (".csv",),
        save_positions,
        "Save each pattern's position, flux and beam motion.",
    ),
}
_STEMS = {"History CSV": " history", "Positions CSV": " positions"}


class ExportPage(Column):
    def __init__(
        self, dock: Dock, recipe: Callable[[], Recipe], fill: Callable[[Recipe], None]
    ) -> None:
        super().__init__()
        self._recipe, self._fill, self._activity = recipe, fill, dock.activity
        self.results = ResultChoice(dock, self)
        self.folder = PathEdit(folder=True, hint="ask each time")
        self.add_row("Folder", self.folder, "Save here under the result's name, with no dialog.")
        self.caution = self.add(Text())
        self.buttons = {
            name: Button(f"{name}…", tooltip, partial(self._save, name))
            for name, (_, _, tooltip) in _FORMATS.items()
        }
        buttons = list(self.buttons.values())
        self.add(side_by_side(*buttons[:2]))
        self.add(side_by_side(*buttons[2:]))
        self.copy_button = self.add(
            Button("Copy as Python", "Copy a script that repeats this run.", self._copy)
        )
        self.save_button = Button(
            "Save settings…",
            "Save the values in the forms and the Automatic box to a TOML file.",
            self._save_settings,
        )
        self.load_button = Button(
            "Load settings…", "Fill in the forms from a TOML settings file.", self._load_settings
        )
        self.add(side_by_side(self.save_button, self.load_button))
        self.message = self.add(Text())
        self.results.choice.changed.connect(self.refresh)

    def refresh(self) -> None:
        found = self.results.find()
        if found is not None and found.is_running and found.result is not None:
            epoch = found.result.epoch
            self.caution.setText(f"The run is still going. An export made now holds epoch {epoch}.")
        else:
            self.caution.setText("")

    @property
    def busy(self) -> bool:
        return any(writer.busy for writer in self.native.findChildren(Background))

    def _ask_where(self, stem: str, kind: str, endings: tuple[str, ...]) -> Path | None:
        pattern = f"{kind} ({' '.join(f'*{ending}' for ending in endings)})"
        if (folder := self.folder.path) is not None:
            name = str(folder / stem)
        else:
            title, suggested = f"Save {kind}", stem + endings[0]
            name = QFileDialog.getSaveFileName(self.native, title, suggested, pattern)[0]
            if not name or name.lower().endswith(endings):
                return Path(name) if name else None
        # No dialog has asked about overwriting this name.
        path = Path(name + endings[0])
        question = "Replace the file of that name?"
        if path.exists() and QMessageBox.question(self.native, path.name, question) != _YES:
            return None
        return path

    def _save(self, kind: str) -> None:
        found, (endings, write, _) = self.results.chosen()[0], _FORMATS[kind]
        result, was_running = found.to_save(), found.is_running
        stem = found.name + f" epoch {result.epoch}" * was_running + _STEMS.get(kind, "")
        if (path := self._ask_where(stem, kind, endings)) is None:
            return
        held = f" It holds epoch {result.epoch}, from before the run ended." * was_running
        self.message.setText("")
        # Each has its own thread, so that one save does not drop the outcome of another.
        writer = self._activity.watch(Background(self.native), can_cancel=False)
        writer.start(
            lambda _: write(result, path),
            lambda _: self.message.setText(f"Saved {path}{'.' * was_running}{held}"),
            doing=f"Saving {path.name}",
        )
        writer.busy_changed.connect(writer.deleteLater)

    def _copy(self) -> None:
        found, _ = self.results.chosen()
        if found.script is None:
            raise ScanError(
                f"There is no script for {found.name}. A script is available only after a run "
                "from this dock has ended."
            )
        clipboard = QApplication.clipboard()
        assert clipboard is not None
        clipboard.setText(python_script(found.script))
        self.message.setText(f"Copied the script of {found.name}.")

    def _save_settings(self) -> None:
        recipe = self._recipe()
        if (path := self._ask_where("settings", "TOML", (".toml",))) is not None:
            recipe.save(path)
            self.message.setText(f"Saved {path}")

    def _load_settings(self) -> None:
        if name := QFileDialog.getOpenFileName(self.native, "Load settings", "", "TOML (*.toml)")[
            0
        ]:
            self._fill(Recipe.load(name))
            self.message.setText(f"Loaded {name}")
