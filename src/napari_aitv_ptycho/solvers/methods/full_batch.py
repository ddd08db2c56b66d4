"""Deterministic ADMM: the probe solved exactly, the object by conjugate gradients."""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .least_squares import LeastSquaresMethod

_TOLERANCE, _MOST_ITERATIONS = 1e-3, 50


class FullBatchAdmm(LeastSquaresMethod):
    def object_move(self, batch: np.ndarray, step: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """(light - k Laplacian) move = step + k grad^T(v + y - grad z), k = beta2 / beta1."""
        stiffness = np.float32(self.splitting.beta2 / self.state.beta1)
        self.splitting.add_pull(step, float(stiffness), 0, len(step))
        diagonal = weight + self.object_floor * weight.max() + 4 * stiffness

        def apply(flat: np.ndarray) -> np.ndarray:
            image = flat.reshape(step.shape)
            neighbours = sum(np.roll(image, by, axis) for by in (1, -1) for axis in (0, 1))
            return (diagonal * image - stiffness * neighbours).ravel()

        shape, inverse = (step.size, step.size), 1 / diagonal.ravel()
        system = LinearOperator(shape, apply, dtype=step.dtype)
        jacobi = LinearOperator(shape, lambda flat: flat * inverse, dtype=step.dtype)
        move, _ = cg(system, step.ravel(), rtol=_TOLERANCE, maxiter=_MOST_ITERATIONS, M=jacobi)
        return move.reshape(step.shape)
