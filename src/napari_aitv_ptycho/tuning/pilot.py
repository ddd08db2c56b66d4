"""What steers a run from epoch to epoch. This is the plain one, which changes nothing."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import cached_property

from ..control import Control
from ..errors import ScanWarning
from ..prepare.damage import Damage, find_damage
from ..result import Result
from ..settings import Settings
from ..solvers.methods.schedule import has_settled
from ..solvers.runtime.loop import Solver
from ..solvers.state import Job
from .diagnosis.findings import fitted_findings
from .diagnosis.noise_level import noise_misfit
from .diagnosis.verdict import judge
from .sample import Sample
from .start import Start, first_job


class Pilot:
    def __init__(self, solver: Solver, asked: Settings, start: Start, control: Control) -> None:
        self.solver, self.asked, self.start, self.control = solver, asked, start, control
        self.damage = find_damage(solver.statistics.census, solver.scan.positions)
        self.deal_with(self.damage)
        sound = solver.statistics.moments[:, 0] > 0
        sample = Sample.of(solver.scan, solver.frames, among=sound)
        self.sample = replace(sample, ceiling=solver.ceiling)

    @cached_property
    def noise_misfit(self) -> float | None:
        return noise_misfit(self.sample, self.asked)

    def deal_with(self, damage: Damage) -> None:
        if damage:
            message = " ".join([*damage.findings, "An automatic run would leave those data out."])
            warnings.warn(message, ScanWarning, stacklevel=2)

    def first_notes(self) -> list[str]:
        return list(self.damage.findings)

    def first_job(self) -> Job:
        return first_job(self.solver, self.sample, self.start, self.asked)

    def next_job(self, result: Result) -> tuple[Job | None, Result]:
        """Any job that is to take over after this epoch, and the result with its new notes."""
        return None, result

    def way_back(self) -> Job | None:
        """A job that undoes the last change, after the run has turned non-finite."""
        return None

    def looks_at(self, result: Result) -> bool:
        """Whether it needs the whole object of this epoch, to review it or to go on from it."""
        return False

    def review(self, result: Result, done: int) -> Result:
        """Look at an epoch before the user does."""
        return result

    def is_over(self, result: Result, done: int) -> bool:
        return done >= self.asked.epochs or has_settled(result, self.asked.tolerance or 0)

    def concluded(self, result: Result) -> Result:
        """The last result, with its findings and its verdict."""
        verdict = judge(
            result, self.solver, self.sample, self.doubts, self.has_searched, self.rejected
        )
        return replace(result, notes=(*result.notes, *fitted_findings(result)), verdict=verdict)

    @property
    def has_searched(self) -> bool:
        """Whether other starts, geometries and terms have been tried."""
        return False

    @property
    def rejected(self) -> list[str]:
        """The settings that were tried and taken back."""
        return []

    @property
    def doubts(self) -> list[str]:
        """What else speaks against the result."""
        if not self.damage:
            return []
        return [f"{' '.join(self.damage.findings)} Run with auto, which leaves those data out."]

    @property
    def decisions(self) -> str:
        """What a checkpoint needs to steer on from here."""
        return ""
