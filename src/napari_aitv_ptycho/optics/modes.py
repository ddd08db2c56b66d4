"""A probe's incoherent modes."""

from __future__ import annotations

import itertools

import numpy as np

_NEW_MODE_POWER = 0.05


def intensity(modes: np.ndarray) -> np.ndarray:
    """|modes|^2, summed over the axis of modes."""
    return (modes.real**2 + modes.imag**2).sum(axis=-3)


def power(modes: np.ndarray) -> float:
    return float(intensity(modes).sum(dtype=np.float64))


def with_modes(probe: np.ndarray, count: int) -> np.ndarray:
    """`probe` with weak modes added up to `count`: its first mode times rising polynomials."""
    if len(probe) >= count:
        return probe
    modes = list(probe.astype(np.complex128))
    rows, columns = np.meshgrid(*(np.linspace(-1, 1, n) for n in probe.shape[1:]), indexing="ij")
    orders = ((down, n - down) for n in itertools.count(1) for down in range(n + 1))
    for down, across in itertools.islice(orders, len(probe) - 1, count - 1):
        mode = modes[0] * rows**down * columns**across
        for other in modes:
            mode -= other * (other.conj() * mode).sum() / (power(other[None]) + 1e-300)
        modes.append(mode * np.sqrt(_NEW_MODE_POWER * power(probe) / (power(mode[None]) + 1e-300)))
    return np.stack(modes)


def orthogonalizer(probe: np.ndarray) -> np.ndarray:
    """The unitary matrix with which `mixed` makes the modes orthogonal, strongest first."""
    modes = probe.astype(np.complex128)
    vectors = np.linalg.eigh(np.einsum("aij,bij->ab", modes, modes.conj()))[1][:, ::-1]
    # Each keeps the phase of the mode that it is most like, so that a live display is steady.
    largest = vectors[np.abs(vectors).argmax(axis=0), range(len(probe))]
    return (vectors * np.exp(-1j * np.angle(largest))).conj()


def mixed(modes: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return np.einsum("ab,...aij->...bij", matrix, modes).astype(np.complex64)
