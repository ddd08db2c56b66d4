"""The pilot of an automatic run: it finds a start, then the model's terms, then lets all settle."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from ...control import Control
from ...prepare.damage import Damage
from ...result import Result
from ...settings import Settings
from ...solvers.methods.schedule import progress_of
from ...solvers.runtime.engine import LocalEngine
from ...solvers.runtime.loop import Solver
from ...solvers.state import Job
from ..diagnosis import findings
from ..diagnosis.neighbours import flickers
from ..first_probe import shown_spread, spread_of
from ..first_terms import descan
from ..patch import patch_of
from ..pilot import Pilot
from ..start import Start, first_job
from .contest import Contest, Quiet, moved
from .decisions import Decisions
from .settling import Drift
from .terms import next_changes, weight_for_what_is_left

# What the run may choose, beyond the values that any run works out.
CHOICES = ("probe_modes", "refine_positions", "fit_flux", "fit_background", "varying_probe")
# What of the user's settings bears on a trial.
_FOR_TRIALS = {"update_probe", "magnitude_bounds", "phase_bounds_rad", "seed", "threads"}
_FOR_TRIALS |= {"detector_gain", "read_noise", "noise", "slices", "slice_spacing_m"}
_INTERVAL = 4
# A job is examined once its misfit falls by less than this in an interval, or after so many epochs.
_STALLED, _MOST_EPOCHS_A_JOB = 0.02, 48
_SETTLED, _MOST_SETTLING_EPOCHS, _MOST_EPOCHS = 0.002, 96, 500
# A new job rings for a while, and a ringing image does not drift.
_LEAST_SETTLING_EPOCHS = 32
_STEADY_MONITOR = 0.01
_EPOCHS_IN_SIGHT = 20
# A larger scan has its terms chosen on a part of this many pixels, within these counts of patterns.
_PART_PIXELS, _PART_PATTERNS = 2**23, (150, 600)


class Autopilot(Pilot):
    def __init__(
        self,
        solver: Solver,
        asked: Settings,
        start: Start,
        control: Control,
        decisions: Decisions | None = None,
    ) -> None:
        super().__init__(solver, asked, start, control)
        self._drift, self._near_field = (
            Drift(),
            bool(solver.scan.geometry and solver.scan.geometry.near_field),
        )
        self._status = "Fitting the plain model"
        self._before_change: tuple[Result, dict[str, Any]] | None = None
        self._decided = decisions or self._first_decisions()

    def deal_with(self, damage: Damage) -> None:
        if damage:
            self.solver.leave_out(damage)

    def first_notes(self) -> list[str]:
        notes = [*self.damage.findings, *findings.damage_dealt_with(self.damage)]
        return notes + findings.camera_findings(self.sample.camera, self.asked)

    def first_job(self) -> Job:
        return self._job(self.start)

    def next_job(self, result: Result) -> tuple[Job | None, Result]:
        decided = self._decided
        if decided.stage == "start":
            start, notes = self._found_start()
            decided.stage = "model"
            if self._is_large:
                start, decided.stage = self._chosen_on_a_part(start or self.start), "settling"
                self._status = "Letting the image settle"
            result = replace(result, notes=(*result.notes, *notes))
        elif decided.pending:
            self._status = findings.trying(decided.pending, decided.on_trial)
            earlier = (
                self._before_change[0] if decided.goes_back and self._before_change else result
            )
            earlier = replace(earlier, probe=earlier.probe[: decided.pending.get("probe_modes")])
            undone = {n: v for n, v in decided.pending.items() if n in decided.tried}
            self._before_change, decided.goes_back = (earlier, decided.chosen | undone), False
            decided.chosen |= decided.pending
            start, decided.pending = Start(earlier.positions, earlier.probe, earlier), {}
        else:
            start = None
        if start is None:
            return None, result
        decided.changed_at = result.epoch
        self._drift.forget()
        return self._job(start), result

    def way_back(self) -> Job | None:
        if self._before_change is None:
            return None
        (earlier, chosen), decided, self._before_change = self._before_change, self._decided, None
        decided.tried += [name for name, now in decided.chosen.items() if now != chosen.get(name)]
        decided.chosen, decided.on_trial = chosen, ""
        self._drift.forget()
        return self._job(Start(earlier.positions, earlier.probe, earlier))

    def looks_at(self, result: Result) -> bool:
        return (result.epoch - self._decided.changed_at) % _INTERVAL == 0

    def review(self, result: Result, done: int) -> Result:
        decided, age = self._decided, result.epoch - self._decided.changed_at
        if age % _INTERVAL == 0 and decided.stage != "start":
            is_steady, misfit = progress_of(result) >= 1, result.history["misfit"]
            has_stalled = age > _INTERVAL and misfit[-1] > (1 - _STALLED) * misfit[-1 - _INTERVAL]
            is_steady &= self._drift.positions_hold(result)
            is_due = (is_steady and has_stalled) or age >= _MOST_EPOCHS_A_JOB
            if decided.stage == "model" and is_due and self._has_time_for_more(done):
                self.control.report("Checking what the model leaves unexplained")
                decided.pending = next_changes(result, self.sample, decided)
                if not decided.pending:
                    decided.stage = "settling"
                    if "weight" not in decided.asked:
                        decided.pending = weight_for_what_is_left(result, self.sample)
                    self._status = "Letting the image settle"
            drift = self._drift.look(result) if is_steady else np.inf
            drift = drift if age >= _LEAST_SETTLING_EPOCHS else np.inf
            if (
                decided.stage == "settling"
                and not decided.pending
                and (drift < _SETTLED or age >= _MOST_SETTLING_EPOCHS)
            ):
                decided.stage = "settled"
        self.control.report(self._status)
        in_sight = _EPOCHS_IN_SIGHT * (1 + (done + _INTERVAL) // _EPOCHS_IN_SIGHT)
        epochs = decided.asked.get("epochs", done if self.is_over(result, done) else in_sight)
        return replace(result, settings=result.settings.replace(epochs=epochs))

    def is_over(self, result: Result, done: int) -> bool:
        decided = self._decided
        if "epochs" in decided.asked and done >= decided.asked["epochs"]:
            return True
        if decided.asked.get("tolerance") and decided.stage in ("settling", "settled"):
            return done >= _MOST_EPOCHS or super().is_over(result, 0)
        return "epochs" not in decided.asked and (
            decided.stage == "settled" or done >= _MOST_EPOCHS
        )

    def concluded(self, result: Result) -> Result:
        chosen = {name: getattr(result.settings, name) for name in CHOICES}
        chosen["probe_modes"] = len(result.probe)
        notes = [
            *findings.defocus_findings(result, self._decided.guess_spread),
            findings.choices_made(
                {n: v for n, v in chosen.items() if n not in self._decided.asked}
            ),
        ]
        settings = result.settings.replace(**chosen)
        return super().concluded(replace(result, notes=(*result.notes, *notes), settings=settings))

    @property
    def has_searched(self) -> bool:
        return self._decided.stage in ("settling", "settled")

    @property
    def rejected(self) -> list[str]:
        return self._decided.tried

    @property
    def doubts(self) -> list[str]:
        return self._decided.doubts

    @property
    def decisions(self) -> str:
        return self._decided.text()

    def _first_decisions(self) -> Decisions:
        earlier, guess = self.start.earlier, self.start.probe
        decided = Decisions(self.asked.model_dump(exclude_unset=True))
        if earlier is not None:
            decided.chosen = {name: getattr(earlier.settings, name) for name in CHOICES}
            decided.changed_at = earlier.epoch
            if earlier.verdict is None or earlier.verdict.grade != "failed":
                decided.stage = "model"
            return decided
        if self.asked.update_probe and descan(self.solver, self.start.positions) is not None:
            decided.chosen["varying_probe"] = True
        monitor = self.solver.scan.monitor
        if (
            monitor is not None and np.nanstd(monitor) > _STEADY_MONITOR * np.nanmean(monitor)
        ) or flickers(
            self.solver.statistics.moments, self.start.positions, self.sample.camera.gain
        ):
            decided.chosen["fit_flux"] = True
        if guess is not None:
            decided.guess_spread = spread_of(guess.reshape(-1, *guess.shape[-2:])[0])
        return decided

    def _settings(self) -> Settings:
        return Settings(**self._decided.chosen | self._decided.asked)

    def _job(self, start: Start) -> Job:
        return first_job(self.solver, self.sample, start, self._settings())

    def _has_time_for_more(self, done: int) -> bool:
        """A change takes some epochs to pay, so none is made just before the end."""
        left = self._decided.asked.get("epochs", _MOST_EPOCHS) - done
        return left >= _EPOCHS_IN_SIGHT or bool(self._decided.on_trial)

    def _found_start(self) -> tuple[Start | None, list[str]]:
        """The start that wins the contest, unless the run already has it, and what to tell."""
        scan, asked, start = self.solver.scan, self._decided.asked, self.start
        if len(scan) < 16:
            return None, []
        options: dict[str, Any] = {name: asked[name] for name in asked.keys() & _FOR_TRIALS}
        options["varying_probe"] = self._settings().varying_probe
        options["fit_flux"] = self._settings().fit_flux
        contest = Contest(self.solver, start, Settings(**options), self.control)
        may_move = asked.get("refine_positions", True) and not scan.is_oriented
        spread = shown_spread(self.sample, scan.geometry) if start.probe is None else 0.0
        outcome = contest.run(spread, may_move)
        winner = outcome.winner
        if outcome.contender and may_move and outcome.contender.is_slight:
            self._decided.chosen["refine_positions"] = True
        elif outcome.contender:
            self._decided.doubts.append(findings.geometry_question(outcome.contender))
        has_modes = start.probe is not None and start.probe.size > self.sample.mean.size
        keeps_probe = winner.spread is None and (has_modes or not self.asked.update_probe)
        if winner is outcome.first and (winner.is_clean or keeps_probe or winner.probe is None):
            return None, []
        # Cropped patterns have fewer false minima, so the trial's probe is the better start.
        probe = start.probe if keeps_probe else winner.probe
        if winner.scale != 1 or not np.array_equal(winner.matrix, np.rint(winner.matrix)):
            self._decided.chosen["refine_positions"] = True
        notes = findings.start_findings(outcome, start.probe is not None, self._near_field)
        return Start(moved(start.positions, winner, scan), probe), notes

    @property
    def _part_size(self) -> int:
        return int(np.clip(_PART_PIXELS // self.sample.mean.size, *_PART_PATTERNS))

    @property
    def _is_large(self) -> bool:
        return len(self.solver.scan) > 2 * self._part_size

    def _chosen_on_a_part(self, start: Start) -> Start:
        """Choose the terms by an automatic run on a part of the scan, and start from its probe."""
        part, decided = patch_of(self.solver, start.positions, self._part_size), self._decided
        asked = {n: v for n, v in decided.asked.items() if n not in ("epochs", "tolerance")}
        inner = Decisions(asked, dict(decided.chosen), stage="model")
        quiet, own_start = Quiet(self.control), Start(part.positions, start.probe)
        settings = Settings(**asked)
        with closing(LocalEngine(quiet)) as engine:
            solver = Solver(engine, part, settings, own_start.layout(part, settings), 1, quiet)
            pilot, result = Autopilot(solver, settings, own_start, quiet, inner), None
            solver.start(pilot.first_job())
            while inner.stage == "model" and (result is None or result.epoch < _MOST_EPOCHS):
                if result and self.control.finishing:
                    break
                if result and (job := pilot.next_job(result)[0]):
                    solver.start(job)
                result = pilot.review(solver.advance(result), 0)
                self.control.report(
                    f"Choosing the model on {len(part)} patterns: epoch {result.epoch}"
                )
        assert result
        decided.chosen |= inner.chosen
        if "weight" in inner.pending:
            whole = self._job(Start(start.positions, result.probe)).settings.weight
            factor = inner.pending["weight"] / float(result.settings.weight)
            decided.chosen["weight"] = float(f"{factor * float(whole):.3g}")
        return Start(start.positions, result.probe)
