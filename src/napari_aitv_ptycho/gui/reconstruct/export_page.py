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
from ..widgets.controls import Column, Dock, Text, button, side_by_side
from ..widgets.result_choice import ResultChoice

_YES = QMessageBox.StandardButton.Yes
_FORMATS: dict[str, tuple[tuple[str, ...], Callable[[Result, Path], None], str]] = {
    "CXI": ((".cxi",), Result.save, "Everything, in a file that opens again as layers."),
    "OME-TIFF": ((".ome.tif", ".ome.tiff"), save_ome_tiff, "Every image, with its pixel size."),
    "History CSV": ((".csv",), save_history, "The misfit and the residuals of each epoch."),
    "Positions CSV": ((".csv",), save_positions, "Each pattern's position, flux and beam motion."),
}


class ExportPage(Column):
    def __init__(
        self, dock: Dock, recipe: Callable[[], Recipe], fill: Callable[[Recipe], None]
    ) -> None:
        super().__init__()
        self._recipe, self._fill = recipe, fill
        self.results = ResultChoice(dock, self)
        self.buttons = {
            name: button(f"{name}…", tooltip, partial(self._save, name))
            for name, (_, _, tooltip) in _FORMATS.items()
        }
        buttons = list(self.buttons.values())
        self.add(side_by_side(*buttons[:2]))
        self.add(side_by_side(*buttons[2:]))
        self.copy_button = self.add(
            button("Copy as Python", "Copy a script that repeats this run.", self._copy)
        )
        self.save_button = button("Save settings…", "Write the forms as TOML.", self._save_settings)
        self.load_button = button("Load settings…", "Fill the forms in.", self._load_settings)
        self.add(side_by_side(self.save_button, self.load_button))
        self.message = self.add(Text())

    @property
    def busy(self) -> bool:
        return any(writer.busy for writer in self.findChildren(Background))

    def _ask_where(self, stem: str, kind: str, endings: tuple[str, ...]) -> Path | None:
        pattern = f"{kind} ({' '.join(f'*{ending}' for ending in endings)})"
        name = QFileDialog.getSaveFileName(self, f"Save {kind}", stem + endings[0], pattern)[0]
        if not name or name.lower().endswith(endings):
            return Path(name) if name else None
        # The dialog asked about overwriting the name as typed, and not this one.
        path = Path(name + endings[0])
        question = "Replace the file of that name?"
        if path.exists() and QMessageBox.question(self, path.name, question) != _YES:
            return None
        return path

    def _save(self, kind: str) -> None:
        (block, result), (endings, write, _) = self.results.block(), _FORMATS[kind]
        if (path := self._ask_where(block.name, kind, endings)) is None:
            return
        self.message.setText("")
        # Each has its own thread, so that one save does not drop the outcome of another.
        writer = Background(self)
        writer.start(lambda _: write(result, path), lambda _: self.message.setText(f"Saved {path}"))
        writer.busy_changed.connect(writer.deleteLater)

    def _copy(self) -> None:
        block, _ = self.results.block()
        if block.script is None:
            raise ScanError(
                f"There is no script for {block.name}. The dock writes one when its own run ends."
            )
        clipboard = QApplication.clipboard()
        assert clipboard is not None
        clipboard.setText(python_script(block.script))
        self.message.setText(f"Copied the script of {block.name}.")

    def _save_settings(self) -> None:
        recipe = self._recipe()
        if (path := self._ask_where("settings", "TOML", (".toml",))) is not None:
            recipe.save(path)
            self.message.setText(f"Saved {path}")

    def _load_settings(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "Load settings", "", "TOML (*.toml)")[0]:
            self._fill(Recipe.load(name))
            self.message.setText(f"Loaded {name}")
