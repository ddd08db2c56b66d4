"""Douglas-Rachford, or the difference map (Thibault et al. 2009; Chang et al. 2019).

With T_j the exit waves that it iterates on, and P the projection onto the measured moduli:

    T_j += P(2 psi_j - T_j) - psi_j

after which probe and object are fitted to T. That is the alternating step with L = T - psi and
a beta1 of 0.
"""

from __future__ import annotations

from .least_squares import LeastSquaresMethod


class DouglasRachford(LeastSquaresMethod):
    # On noisy data T never settles. Without this inertia, probe and object wander with it.
    probe_floor, object_floor = 1.0, 0.1
