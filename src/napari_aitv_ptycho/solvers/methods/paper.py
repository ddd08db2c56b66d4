"""Algorithm 1 of Bui and Di, with their SGD and PIE-weighted gradient estimators."""

from __future__ import annotations

import math

import numpy as np

from ...optics.modes import intensity
from ..context import Context
from ..kernels import waves
from ..state import chosen
from .alternating import AlternatingMethod


class SgdAdmm(AlternatingMethod):
    batches = AlternatingMethod.random_batches

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._coverage = self._windows_over(np.arange(len(self.estimate.positions)))

    def begin_epoch(self) -> None:
        settings = self.settings
        drops = sum(self.state.epoch >= drop * settings.epochs for drop in settings.step_drops)
        self._schedule = math.sqrt(chosen(settings.batch_size)) * settings.step_decay**drops

    def probe_move(self, batch: np.ndarray, step: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        delta = chosen(self.settings.probe_step) * self._schedule
        return step * (delta * self.state.beta1 / len(batch))

    def weighting(self, probes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return probes, np.ones(intensity(probes).shape, np.float32)

    def object_move(self, batch: np.ndarray, step: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """-delta times the mean, over the batch's windows on a pixel, of Psi (A + B / |N_i|)."""
        pull = np.zeros_like(step)
        self.splitting.add_pull(pull, self.splitting.beta2 / self.state.beta1, 0, len(pull))
        delta = chosen(self.settings.object_step) * self._schedule
        step += pull * (weight / self._coverage)
        return step * (delta * self.state.beta1 / self._windows_over(batch))

    def _windows_over(self, rows: np.ndarray) -> np.ndarray:
        """How many of these windows cover each pixel; 1 where none does, since its sums are 0."""
        counts = np.zeros(self.estimate.slices.shape[1:], np.float32)
        ones = np.ones((1, *self.estimate.probe.shape[1:]), np.float32)
        waves.add_to_windows(counts, self.streamer.corners[rows], ones)
        return np.maximum(counts, 1, out=counts)


class PieAdmm(SgdAdmm):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.probe_gamma = chosen(self.settings.probe_gamma)

    def weighting(self, probes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The paper's Psi."""
        gamma, peak = chosen(self.settings.object_gamma), intensity(self.estimate.probe).max()
        psi = 1 / ((1 - gamma) * intensity(probes) + np.float32(max(gamma, 1e-12) * peak))
        return probes * psi[:, None], psi
