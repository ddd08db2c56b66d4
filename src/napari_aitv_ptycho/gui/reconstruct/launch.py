"""From the forms to a run: what is prepared on a thread, and the script that repeats it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from napari.layers import Shapes

from ...control import Control
from ...export import run_code
from ...scan import Scan
from ...settings import Settings
from ...solvers.runtime.checkpoint import open_checkpoint
from ...tuning.auto.decisions import Decisions
from ..canvas.layout import CanvasLayout
from ..canvas.regions import frames_inside
from ..canvas.tiles import Block
from ..inputs import Inputs
from ..reconstructions import Reconstruction
from ..run import Run


@dataclass(frozen=True, eq=False)
class Launch:
    """`keywords` are those of `iterate`."""

    inputs: Inputs
    keywords: dict[str, Any]
    scan: Scan
    numbers: np.ndarray | None
    code: list[str]
    automatic: Settings | None
    """What the user set, if the run is to choose the rest."""

    @classmethod
    def prepare(
        cls, inputs: Inputs, keywords: dict[str, Any], preamble: Sequence[str], control: Control
    ) -> Self:
        stored = inputs.stored(control)
        scan, settings = inputs.prepared(stored, control), inputs.recipe.settings
        asked = settings if keywords["auto"] else None
        if keywords["resume"]:
            asked = _asked_of_checkpoint(keywords["checkpoint"], settings)
        code = [*preamble, *inputs.code(stored)]
        return cls(inputs, keywords, scan, inputs.numbers(stored, scan), code, asked)

    @property
    def epochs_before(self) -> int:
        return self.keywords["start"].epoch if self.keywords["start"] else 0

    @property
    def is_open_ended(self) -> bool:
        """Whether the run itself decides on its number of epochs."""
        return self.automatic is not None and "epochs" not in self.automatic.model_fields_set

    def start(self, canvas: CanvasLayout, frame: int | None) -> tuple[Run, Reconstruction]:
        """`frame` is the one whose model is to be shown."""
        inputs, numbers, auto = self.inputs, self.numbers, self.automatic is not None
        recipe = replace(inputs.recipe, auto=auto)
        block = Block(canvas.family, numbers=numbers)
        if frame is not None and numbers is not None and frame in numbers:
            block.picked = int(np.searchsorted(numbers, frame))
        made = Reconstruction(block, scan=self.scan, settings=recipe.settings, recipe=recipe)
        made.truth = inputs.source.truth if inputs.source else None
        made.source = inputs.scan_source(recipe)
        run = Run(canvas, made, self.keywords | {"auto": auto}, in_dock=True)

        def write_script() -> None:
            if run.result is not None:
                used = run.result.settings if self.keywords["resume"] else recipe.settings
                lines = run_code(
                    self.automatic or used,
                    run.result,
                    self.epochs_before,
                    auto=auto,
                    weights_set=made.weights_set,
                    was_cut_short=run.was_stopped,
                )
                made.script = [*self.code, *lines]

        run.finished.connect(write_script)
        return run, made


def within_region(canvas: CanvasLayout, inputs: Inputs, shapes: Shapes | None) -> Inputs:
    """A trial region is a way of dropping frames."""
    if shapes is None:
        return inputs
    preparation = inputs.recipe.preparation
    everything = np.arange(np.prod(inputs.patterns.data.shape[:-2]))
    outside = np.setdiff1d(everything, frames_inside(canvas, shapes)).tolist()
    dropped = tuple(sorted({*outside, *preparation.drop_frames}))
    recipe = replace(inputs.recipe, preparation=preparation.replace(drop_frames=dropped))
    return replace(inputs, recipe=recipe)


def lines_naming(earlier: Reconstruction | None, name: str) -> Sequence[str]:
    """Lines that give an earlier result this name."""
    if earlier is None:
        return ()
    saved = [
        f"# Save {earlier.name!r} under this name first.",
        f"result = Result.load({earlier.name + '.cxi'!r})",
    ]
    return [*(earlier.script or saved), f"{name} = result"]


def _asked_of_checkpoint(folder: str, now: Settings) -> Settings | None:
    """What was set for the run in a checkpoint, if that run is automatic."""
    if not (decisions := open_checkpoint(Path(folder).expanduser()).decisions):
        return None
    return Settings(**Decisions.parsed(decisions).asked | now.model_dump(exclude_unset=True))
