"""Algorithm 1 of Bui and Di, with their SGD and PIE-weighted gradient estimators."""

from __future__ import annotations

import math

import numpy as np

from ...tuning.first_probe import intensity
from ..kernels import waves as kernels
from .alternating import AlternatingMethod
from .base import Context, chosen


class PaperAdmm(AlternatingMethod):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._weighted = self.settings.estimator == "pie"
        if self._weighted:
            self.probe_gamma = chosen(self.settings.probe_gamma)
        self._coverage = self._windows_over(np.arange(len(self.state.positions)))

    def begin_epoch(self) -> None:
        super().begin_epoch()
        settings = self.settings
        drops = sum(self.state.epoch >= drop * settings.epochs for drop in settings.step_drops)
        self._schedule = math.sqrt(chosen(settings.batch_size)) * settings.step_decay**drops

    def probe_move(self, batch: np.ndarray, step: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        delta = chosen(self.settings.probe_step) * self._schedule
        return step * (delta * self.state.beta1 / len(batch))

    def weighting(self, probes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The paper's Psi."""
        lit = intensity(probes)
        if not self._weighted:
            return probes, np.ones_like(lit)
        gamma, peak = chosen(self.settings.object_gamma), intensity(self.state.probe).max()
        psi = 1 / ((1 - gamma) * lit + np.float32(max(gamma, 1e-12) * peak))
        return probes * psi[:, None], psi

    def object_move(self, batch: np.ndarray, step: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """-delta times the mean, over the batch's windows on a pixel, of Psi (A + B / |N_i|)."""
        pull = np.zeros_like(step)
        self.tv.add_pull(pull, self.tv.beta2 / self.state.beta1, 0, len(pull))
        delta = chosen(self.settings.object_step) * self._schedule
        step += pull * (weight / self._coverage)
        return step * (delta * self.state.beta1 / self._windows_over(batch))

    def _windows_over(self, rows: np.ndarray) -> np.ndarray:
        """How many of these windows cover each pixel; 1 where none does, since its sums are 0."""
        counts = np.zeros(self.state.object.shape, np.float32)
        ones = np.ones((1, *self.state.probe.shape[1:]), np.float32)
        kernels.add_to_windows(counts, self.sweeper.corners[rows], ones)
        return np.maximum(counts, 1, out=counts)
