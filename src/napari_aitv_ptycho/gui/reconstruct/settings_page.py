"""The dock's third page: the settings, a trial region, checkpoints and a cluster."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from magicgui import widgets
from napari.layers import Shapes

from ...settings import Settings, unhonoured
from ...tuning.auto.autopilot import CHOICES
from ..canvas.layout import canvas_layout_of
from ..canvas.regions import start_drawing
from ..messages import label_of
from ..widgets.containers import Column, side_by_side
from ..widgets.controls import Button, PathEdit, Text, narrow, small
from ..widgets.dock import Dock
from ..widgets.forms import OptionsForm, format_value

# The other values that a run works out show only in their fields, under Advanced.
_TOLD = ("weight", "noise", "detector_gain", "read_noise")
_IN_SIGHT = ("epochs", "weight", *CHOICES)
_FOLDS = {
    "Thick sample": ("slices", "slice_spacing_m", "depth_smoothing"),
    "Method and model": (
        *("method", "regularizer", "alpha", "regularizer_shape", "magnitude_weight_ratio"),
        *("noise", "detector_gain", "read_noise"),
        *("update_probe", "magnitude_bounds", "phase_bounds_rad", "tolerance"),
    ),
}


class SettingsPage(Column):
    def __init__(self, dock: Dock, more: Callable[[], None], resume: Callable[[], None]) -> None:
        super().__init__()
        self._canvas = canvas_layout_of(dock.viewer)
        self.auto = widgets.CheckBox(value=True)
        self.add_row(
            "Automatic",
            self.auto,
            "The run finds a starting guess, checks the geometry, and chooses every setting that "
            "is left at auto. It never overrides what you set.",
        )
        self.region = dock.layer_choice(Shapes)
        draw = small(
            Button("Draw", "Drag a rectangle over the scan's positions.", self.draw_region)
        )
        self.add_row(
            "Trial region",
            side_by_side(self.region, draw),
            "A Shapes layer. The run uses only the positions inside its shapes.",
        )
        self.form = self.add(
            OptionsForm(Settings, _IN_SIGHT, folds=_FOLDS, automatic=("epochs", *CHOICES))
        )

        long_runs = Column()
        self.checkpoint, self.scheduler = PathEdit(folder=True), widgets.LineEdit()
        long_runs.add_row(
            "Checkpoint folder",
            self.checkpoint,
            "Where to keep checkpoints, from which a run can be resumed. Pressing Stop also "
            "writes one.",
        )
        long_runs.add_row(
            "Scheduler",
            narrow(self.scheduler),
            "A dask scheduler's address, such as tcp://head:8786. Its workers must be able to "
            "read the scan's file.",
        )
        self.resume_button = long_runs.add(
            Button(
                "Resume from checkpoint",
                "Resume the run that is saved in the checkpoint folder.",
                resume,
            )
        )
        self.add_fold("Checkpoints and cluster", long_runs)
        self.more_button = self.add(
            Button("More epochs", "Go on from the latest result with these settings.", more)
        )
        self.chosen = self.add(Text())
        self._last_run: tuple[Settings, bool] | None = None
        self.form.edited.connect(self._follow_form)
        self.auto.changed.connect(self._follow_form)
        self._follow_form()

    @property
    def is_automatic(self) -> bool:
        """Whether the box is ticked, and the method is one that has anything to choose."""
        unused = unhonoured(self.form.get("method"), self.form.get("estimator"))
        return self.auto.value and unused.keys().isdisjoint(CHOICES)

    def keywords(self) -> dict[str, Any]:
        """The tick box, the checkpoint folder and the scheduler, as `iterate` takes them."""
        texts = {"checkpoint": self.checkpoint.line_edit.value, "client": self.scheduler.value}
        places = {name: text.strip() or None for name, text in texts.items()}
        return {**places, "auto": self.is_automatic}

    def draw_region(self) -> None:
        self.region.value = start_drawing(self._canvas, self.region.value, "trial region")

    def show_chosen(self, asked: Settings, chosen: Settings, was_automatic: bool) -> None:
        self._last_run = chosen, was_automatic
        self._hint()
        values = [
            f"{label_of(name).lower()} {format_value(name, value, digits=3)}"
            for name, value in chosen
            if name in _TOLD and value != "auto" and getattr(asked, name) == "auto"
        ]
        self.chosen.setText(f"Chosen from the data: {', '.join(values)}." if values else "")

    def forget_chosen(self) -> None:
        self._last_run = None
        self.chosen.setText("")
        self._hint()

    def _follow_form(self) -> None:
        self.form.grey_out(unhonoured(self.form.get("method"), self.form.get("estimator")))
        self._hint()

    def _hint(self) -> None:
        is_automatic = self.is_automatic
        # The defaults that a plain run kept say nothing of what an automatic one would choose.
        chosen, was_automatic = self._last_run or (None, False)
        self.form.show_chosen(chosen if was_automatic or not is_automatic else None, is_automatic)
