"""The main dock: from data, through checks and a reconstruction, to export."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import napari

from ...errors import ScanError
from ...io import ScanOptions
from ...prepare import Preparation, ProbeGuess
from ...recipe import Recipe
from ...result import Remedy
from ...settings import Settings
from ..background import Background
from ..canvas.layout import canvas_layout_of
from ..canvas.scan_layers import ScanLayers
from ..canvas.tiles import Block
from ..inputs import Inputs
from ..messages import explain, notify
from ..reconstructions import (
    Reconstruction,
    latest_reconstruction,
    reconstruction_of,
    reconstructions,
)
from ..run import Run
from ..widgets.containers import add_tabs
from ..widgets.controls import guarded
from ..widgets.dock import Dock, docks_of
from ..widgets.forms import OptionsForm
from .check_page import CheckPage
from .data_page import DataPage
from .export_page import ExportPage
from .launch import Launch, lines_naming, within_region
from .remedies import orientation_after
from .result_page import ResultPage
from .run_panel import RunPanel
from .scan_finder import ScanFinder
from .settings_page import SettingsPage

PLUGIN, TITLE = "napari-aitv-ptycho", "Reconstruct"
_DATA, _CHECK, _RECONSTRUCT, _RESULT, _EXPORT = range(5)


def open_dock(viewer: napari.Viewer) -> ReconstructDock:
    """The viewer's main dock, which is opened if need be, and filled in from any new scan."""
    docks = docks_of(viewer, ReconstructDock)
    dock = docks[0] if docks else viewer.window.add_plugin_dock_widget(PLUGIN, TITLE)[1]
    frame = dock.native.parent()
    frame.show()
    frame.raise_()
    dock.data.take_new_layers()
    return dock


class ReconstructDock(Dock):
    def build(self) -> None:
        self._canvas = canvas_layout_of(self.viewer)
        self._preparer = Background(self.native)
        self._weight: Any = None
        self._chosen: Settings | None = None
        self._made: Reconstruction | None = None
        self._asked = Settings()
        self.data = DataPage(self)
        self.check = CheckPage(self, self.data, self.inputs)
        self.settings = SettingsPage(self, self.more_epochs, self.resume)
        self._finder = ScanFinder(self._canvas, self.data, self.check, self.settings)
        self.result = ResultPage(self, self._finder, self.apply)
        self.export = ExportPage(self, self.recipe, self.fill)
        self.panel = RunPanel(self.viewer, self.reconstruct, self.stop)
        pages = self.data, self.check, self.settings, self.result, self.export
        titles = "Data", "Check", "Run", "Result", "Export"
        self.tabs = add_tabs(self, dict(zip(titles, pages, strict=True)))
        self.add(self.activity)
        self.add(self.panel)

        self.tabs.currentChanged.connect(self._look)
        self.data.switched.connect(self._on_switch)
        self.check.checked.connect(self.panel.tell)
        self.settings.form.edited.connect(self._on_settings)
        self.result.showing.connect(self.panel.show_history)
        self._preparer.busy_changed.connect(self._show_busy)
        self._canvas.picked.connect(self._go_to_frame)
        self._canvas.taken_in.connect(self._on_taken_in)
        self.viewer.dims.events.point.connect(self._on_slider)
        self.closed.connect(self._on_closed)
        self.panel.make_room(True)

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
            auto=self.settings.auto.value,
        )

    def fill(self, recipe: Recipe) -> None:
        self.settings.form.fill(recipe.settings)
        self.check.preparation.fill(recipe.preparation)
        self.data.guess.fill(recipe.probe)
        self.data.options.fill(recipe.scan)
        if recipe.auto is not None:
            self.settings.auto.value = recipe.auto

    def inputs(self) -> Inputs:
        return self.data.inputs(self.recipe())

    def ask_about(self, path: Path, refusal: ScanError | None = None) -> None:
        """Open a file that leaves something for the user to pick or supply."""
        self.tabs.setCurrentIndex(_DATA)
        self.data.open(path) if refusal is None else self.data.ask(path, ScanOptions(), refusal)

    def reconstruct(self) -> None:
        self._prepare()

    def resume(self) -> None:
        if self.settings.keywords()["checkpoint"] is None:
            raise ScanError("Choose the checkpoint folder to resume from.")
        self._prepare(resume=True)

    def more_epochs(self) -> None:
        earlier = latest_reconstruction(self._canvas)
        if earlier is None:
            raise ScanError("There is no result to go on from. Reconstruct, or open a saved one.")
        self._prepare(earlier)

    def stop(self) -> None:
        if self._preparer.busy:
            self._preparer.cancel()
            self.panel.tell("Stopped.")
        if self.run is not None:
            self.run.stop()

    def apply(self, judged: Reconstruction, remedy: Remedy) -> None:
        """Change the forms as a remedy says. Then run, or show what is left for the user."""
        if self.busy:
            raise ScanError("A run is under way. Stop it, or wait for its end.")
        if judged.recipe is None or judged.scan is None:
            raise ScanError(f"This needs the scan of {judged.name}. Open it in this dock first.")
        if judged.block.family is not self._canvas.family:
            raise ScanError(f"{judged.name} is of another scan. Choose that on the Data page.")
        self.settings.form.set(**remedy.settings)
        self.check.preparation.set(**orientation_after(remedy, judged.recipe.preparation))
        self.data.options.set(**remedy.scan)
        if remedy.auto:
            self.settings.auto.value = True
        if remedy.asks:
            self._show_fields(remedy.asks)
        else:
            self._prepare(judged if remedy.goes_on else None)

    def _show_fields(self, names: tuple[str, ...]) -> None:
        forms: list[OptionsForm] = [self.data.options, self.check.preparation, self.settings.form]
        for tab, form in zip((_DATA, _CHECK, _RECONSTRUCT), forms, strict=True):
            if names[0] in form.names:
                self.tabs.setCurrentIndex(tab)
                form.reveal(names)

    def _prepare(self, earlier: Reconstruction | None = None, resume: bool = False) -> None:
        if self.busy:
            raise ScanError("A run is under way. Stop it, or wait for its end.")
        inputs = within_region(self._canvas, self.inputs(), self.settings.region.value)
        donor = reconstruction_of(self.data.probe.value) if inputs.probe_result else None
        preamble = [*lines_naming(donor, "donor"), *lines_naming(earlier, "earlier")]
        start = earlier and earlier.result
        keywords = {**self.settings.keywords(), "start": start, "resume": resume}

        def failed(error: BaseException) -> None:
            message = explain(error)
            self.panel.tell(f"⚠ {message}")
            notify(message)

        self.check.give_way()
        self._preparer.start(
            lambda control: Launch.prepare(inputs, keywords, preamble, control), self._start, failed
        )

    def _start(self, launch: Launch) -> None:
        layers = self.data.layers
        run, self._made = launch.start(self._canvas, layers.frame_number() if layers else None)
        self._asked, self._chosen = launch.inputs.recipe.settings, None
        self._weight = self._asked.weight
        run.changed.connect(self._show_chosen)
        run.finished.connect(self._on_finished)
        self.panel.follow(
            run, launch.epochs_before, launch.keywords["checkpoint"], launch.is_open_ended
        )
        self.tabs.setCurrentIndex(_RECONSTRUCT)
        self._show_busy()

    def _show_chosen(self) -> None:
        result = self.run.result if self.run else None
        if result is not None and self._made is not None and result.settings is not self._chosen:
            self._chosen = result.settings
            self.settings.show_chosen(self._asked, result.settings, self._made.is_automatic)
        self.result.refresh()
        self.export.refresh()

    def _on_finished(self) -> None:
        made, self._made = self._made, None
        self._show_busy()
        self.result.show_latest()
        self.export.refresh()
        if made is not None and made.result is not None and made.result.verdict is not None:
            self.tabs.setCurrentIndex(_RESULT)

    def _on_taken_in(self, block: Block) -> None:
        self.result.show_latest()
        saved = next((one for one in reconstructions(self._canvas) if one.block is block), None)
        if saved is None or saved.result is None or not saved.is_reopened:
            return
        self.tabs.setCurrentIndex(_RESULT)
        if not self.busy:  # The forms and the canvas are a run's for as long as it lasts.
            self._finder.find(saved)
            self._show_reopened(saved)
        self.result.refresh()

    def _show_reopened(self, saved: Reconstruction) -> None:
        assert saved.result is not None
        asked = self.settings.form.read()
        self.settings.show_chosen(asked, saved.result.settings, saved.is_automatic)

    def _show_busy(self, *_: object) -> None:
        self.panel.set_busy(self.busy, self._preparer.busy)
        for starter in (self.settings.more_button, self.settings.resume_button):
            starter.enabled = not self.busy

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
            with form.edited.blocked():
                if after is not None and after.kept is not None:
                    form.restore(after.kept[number])
                elif before is not None:
                    form.fill(fresh[number])
        self.settings.region.value = None
        if not self._finder.is_opening:
            self._finder.give_up()
            if not self.busy:
                self.settings.forget_chosen()

    def _look(self, tab: int) -> None:
        self.panel.make_room(tab in (_DATA, _CHECK))
        self.result.refresh()
        self.export.refresh()
        results = self._canvas.result_blocks()[-2:]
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
        self._canvas.taken_in.disconnect(self._on_taken_in)
        self.viewer.dims.events.point.disconnect(self._on_slider)
        if (run := self.run) is not None:
            run.changed.disconnect(self._show_chosen)
            run.finished.disconnect(self._on_finished)
            self.panel.let_go()
            if not run.was_stopped:  # A second stop would lose the checkpoint.
                run.stop()
