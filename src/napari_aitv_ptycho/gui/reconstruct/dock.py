"""The main dock: from data, through checks and a reconstruction, to export."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import napari
import numpy as np
from qtpy.QtWidgets import QTabWidget, QVBoxLayout

from ...errors import ScanError
from ...export import run_code
from ...io import ScanOptions
from ...prepare import Preparation, ProbeGuess
from ...recipe import Recipe
from ...scan import Scan
from ...settings import Settings
from ...solvers.runtime.checkpoint import open_checkpoint
from ...tuning.auto.decisions import Decisions
from ..background import Background, explain, notify
from ..canvas.layout import canvas_layout_of
from ..canvas.regions import frames_inside
from ..canvas.scan_layers import ScanLayers
from ..canvas.tiles import Block, block_of
from ..inputs import Inputs
from ..run import Run
from ..widgets.controls import Dock, guarded, scrolling
from ..widgets.forms import OptionsForm
from .check_page import CheckPage
from .data_page import DataPage
from .export_page import ExportPage
from .result_page import ResultPage
from .run_panel import RunPanel
from .settings_page import SettingsPage

PLUGIN, TITLE = "napari-aitv-ptycho", "Reconstruct"
_DATA, _CHECK, _RECONSTRUCT, _RESULT, _EXPORT = range(5)


@dataclass(frozen=True, eq=False)
class _Prepared:
    scan: Scan
    numbers: np.ndarray | None
    code: list[str]
    automatic: Settings | None
    """What the user set, if the run is to choose the rest."""


def open_dock(viewer: napari.Viewer) -> ReconstructDock:
    """The viewer's main dock, which is opened if need be, and filled in from any new scan."""
    frame, dock = viewer.window.add_plugin_dock_widget(PLUGIN, TITLE)
    frame.show()
    frame.raise_()
    dock.data.take_new_layers()
    return dock


class ReconstructDock(Dock):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self._canvas = canvas_layout_of(self.viewer)
        self._preparer = Background(self)
        self.data = DataPage(self)
        self.check = CheckPage(self.data, self.inputs)
        self.settings = SettingsPage(self, self.more_epochs, self.resume)
        self.result = ResultPage(self)
        self.export = ExportPage(self, self.recipe, self.fill)
        self.panel = RunPanel(self.viewer, self.reconstruct, self.stop)
        self.tabs = QTabWidget()
        pages = {
            "Data": self.data,
            "Check": self.check,
            "Run": self.settings,
            "Result": self.result,
            "Export": self.export,
        }
        for title, page in pages.items():
            self.tabs.addTab(scrolling(page), title)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 4, 4, 4)
        layout.addWidget(self.tabs, stretch=1)
        layout.addWidget(self.panel)

        self.tabs.currentChanged.connect(self._look)
        self.data.switched.connect(self._on_switch)
        self.check.checked.connect(self.panel.tell)
        self.settings.form.changed.connect(self._on_settings)
        self._preparer.busy_changed.connect(self._show_busy)
        self._canvas.picked.connect(self._go_to_frame)
        self._canvas.taken_in.connect(self._show_result)
        self.viewer.dims.events.point.connect(self._on_slider)
        self.closed.connect(self._on_closed)
        self._weight: Any = None
        self._asked = Settings()
        self._chosen: Settings | None = None
        self._block: Block | None = None
        self.layers_changed.emit()

    @property
    def run(self) -> Run | None:
        """The run under way, if any."""
        return self.panel.run

    @property
    def busy(self) -> bool:
        return self._preparer.busy or self.run is not None

    def recipe(self) -> Recipe:
        return Recipe(
            self.settings.form.read(),
            self.data.options.read(),
            self.check.preparation.read(),
            self.data.guess.read(),
        )

    def fill(self, recipe: Recipe) -> None:
        self.settings.form.fill(recipe.settings)
        self.check.preparation.fill(recipe.preparation)
        self.data.guess.fill(recipe.probe)
        self.data.options.fill(recipe.scan)

    def inputs(self) -> Inputs:
        return self.data.inputs(self.recipe())

    def ask_about(self, path: Path) -> None:
        """Open a file that leaves something for the user to pick or supply."""
        self.tabs.setCurrentIndex(_DATA)
        self.data.open(path)

    def reconstruct(self) -> None:
        self._prepare()

    def resume(self) -> None:
        if self.settings.keywords()["checkpoint"] is None:
            raise ScanError("Choose the checkpoint folder to resume from.")
        self._prepare(resume=True)

    def more_epochs(self) -> None:
        earlier = self._canvas.latest_result()
        if earlier is None:
            raise ScanError("There is no result to go on from. Reconstruct, or open a saved one.")
        self._prepare(earlier)

    def stop(self) -> None:
        if self._preparer.busy:
            self._preparer.cancel()
            self.panel.tell("Stopped.")
        if self.run is not None:
            self.run.stop()

    def _prepare(self, earlier: Block | None = None, resume: bool = False) -> None:
        inputs = self._within_region(self.inputs())
        donor = block_of(self.data.probe.value) if inputs.probe_result else None
        preamble = [*_as(donor, "donor"), *_as(earlier, "earlier")]
        keywords = {**self.settings.keywords(), "start": earlier and earlier.result}

        def prepare(_: object) -> _Prepared:
            stored = inputs.stored()
            scan = inputs.prepared(stored)
            code = [*preamble, *inputs.code(stored)]
            asked = inputs.recipe.settings if keywords["auto"] else None
            if resume:
                asked = _asked_of_checkpoint(keywords["checkpoint"], inputs.recipe.settings)
            return _Prepared(scan, inputs.numbers(stored, scan), code, asked)

        def failed(error: BaseException) -> None:
            message = explain(error)
            self.panel.tell(f"⚠ {message}")
            notify(message)

        self.check.give_way()
        self._preparer.start(
            prepare, lambda made: self._start(inputs, keywords | {"resume": resume}, made), failed
        )

    def _within_region(self, inputs: Inputs) -> Inputs:
        """A trial region is a way of dropping frames."""
        if (shapes := self.settings.region.value) is None:
            return inputs
        preparation = inputs.recipe.preparation
        everything = np.arange(np.prod(inputs.patterns.data.shape[:-2]))
        outside = np.setdiff1d(everything, frames_inside(self._canvas, shapes)).tolist()
        dropped = tuple(sorted({*outside, *preparation.drop_frames}))
        recipe = replace(inputs.recipe, preparation=preparation.replace(drop_frames=dropped))
        return replace(inputs, recipe=recipe)

    def _start(self, inputs: Inputs, keywords: dict[str, Any], prepared: _Prepared) -> None:
        settings, start = inputs.recipe.settings, keywords["start"]
        scan, numbers = prepared.scan, prepared.numbers
        block = Block(self._canvas.family, scan=scan, numbers=numbers, settings=settings)
        block.truth = inputs.source.truth if inputs.source else None
        number = self.data.layers.frame_number() if self.data.layers else None
        if number is not None and numbers is not None and number in numbers:
            block.picked = int(np.searchsorted(numbers, number))
        auto = prepared.automatic is not None
        run = Run(self._canvas, block, keywords | {"auto": auto}, in_dock=True)
        self._weight = settings.weight
        before = start.epoch if start else 0

        def write_script() -> None:
            if run.result is not None:
                used = run.result.settings if keywords["resume"] else settings
                used = prepared.automatic or used
                lines = run_code(used, run.result, before, auto=auto, weights_set=block.weights_set)
                block.script = [*prepared.code, *lines]

        run.finished.connect(write_script)
        run.changed.connect(self._show_chosen)
        run.finished.connect(self._on_finished)
        self._asked, self._chosen, self._block = settings, None, block
        self.panel.follow(run, before)
        self.tabs.setCurrentIndex(_RECONSTRUCT)
        self._show_busy()

    def _show_chosen(self) -> None:
        result = self.run.result if self.run else None
        if result is not None and self._block is not None and result.settings is not self._chosen:
            self._chosen = result.settings
            self.settings.show_chosen(self._asked, result.settings, self._block.is_automatic)
        self.result.refresh()

    def _on_finished(self) -> None:
        block, self._block = self._block, None
        self._show_busy()
        if block is not None:
            self._show_result(block)

    def _show_result(self, block: Block) -> None:
        self.result.show_latest()
        if block.result is not None and block.result.verdict is not None:
            self.tabs.setCurrentIndex(_RESULT)

    def _show_busy(self, *_: object) -> None:
        self.panel.set_busy(self.busy, self._preparer.busy)
        for starter in (self.settings.more_button, self.settings.resume_button):
            starter.setEnabled(not self.busy)

    def _on_settings(self) -> None:
        if self.run is None:
            self.check.check_soon()
        else:
            guarded(self._pass_weight_on)()

    def _pass_weight_on(self) -> None:
        weight = self.settings.form.get("weight")
        if self.run is not None and weight != self._weight:
            if weight != "auto":
                self.run.set_weight(weight)
            elif self._chosen is not None:
                self.run.set_weight(float(self._chosen.weight))
            self._weight = weight

    def _on_switch(self, before: ScanLayers | None, after: ScanLayers | None) -> None:
        """What was chosen for one scan must not be applied to the next."""
        forms: list[OptionsForm] = [self.data.options, self.check.preparation, self.data.guess]
        if before is not None:
            before.kept = [form.texts() for form in forms]
        fresh = ScanOptions(), Preparation(), ProbeGuess()
        for number, form in enumerate(forms):
            form.blockSignals(True)
            if after is not None and after.kept is not None:
                form.restore(after.kept[number])
            elif before is not None:
                form.fill(fresh[number])
            form.blockSignals(False)
        self.settings.region.value = None
        if not self.busy:
            self.settings.forget_chosen()
            self.result.refresh()
            self.panel.clear_plot()

    def _look(self, tab: int) -> None:
        self.panel.make_room(tab in (_DATA, _CHECK, _RESULT))
        self.result.refresh()
        results = self._canvas.results()[-2:]
        if self.data.layers is not None and (tab in (_DATA, _CHECK) or not results):
            self._canvas.look_at([self.data.layers.block])
        else:
            self._canvas.look_at(results)

    def _go_to_frame(self, number: int) -> None:
        if self.data.layers is not None:
            self.data.layers.go_to_frame(number)

    def _on_slider(self) -> None:
        layers = self.data.layers
        if layers is not None and layers.block.spots is not None:
            number = layers.frame_number()
            if number not in (None, layers.block.picked) and number < len(layers.block.spots):
                self._canvas.pick(layers.block, number)

    def _on_closed(self) -> None:
        self._canvas.picked.disconnect(self._go_to_frame)
        self._canvas.taken_in.disconnect(self._show_result)
        self.viewer.dims.events.point.disconnect(self._on_slider)
        if (run := self.run) is not None:
            run.changed.disconnect(self._show_chosen)
            run.finished.disconnect(self._on_finished)
            self.panel.let_go()
            run.stop()


def _asked_of_checkpoint(folder: str, now: Settings) -> Settings | None:
    """What was set for the run in a checkpoint, if that run is automatic."""
    if not (decisions := open_checkpoint(Path(folder).expanduser()).decisions):
        return None
    return Settings(**Decisions.parsed(decisions).asked | now.model_dump(exclude_unset=True))


def _as(block: Block | None, name: str) -> Sequence[str]:
    """Lines that give an earlier result this name."""
    if block is None:
        return ()
    saved = [
        f"# Save {block.name!r} under this name first.",
        f"result = Result.load({block.name + '.cxi'!r})",
    ]
    return [*(block.script or saved), f"{name} = result"]
