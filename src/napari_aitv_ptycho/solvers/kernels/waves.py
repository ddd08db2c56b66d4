"""Loops over a few patterns at a time.

`waves` is `(n, modes, h, w + ROW_PADDING)`. `probes` is `(n or 1, modes, h, w or more)`. Pattern
`j` has its window at `corners[j]` and its row of a table at `slots[j]`. psi is probe times window.
"""

import numpy as np
from numpy import complex64, float32, float64, ndarray

from ...compiled import inline, kernel

# Rows of a power-of-two length fight over the same cache sets in the column transforms.
ROW_PADDING = 8
_TINY = float32(1e-30)


@inline
def _frame(waves: ndarray) -> tuple[int, int, int]:
    return waves.shape[1], waves.shape[2], waves.shape[3] - ROW_PADDING


@inline
def _power(value: complex64) -> float32:
    return value.real * value.real + value.imag * value.imag


@inline
def _scaled(value: complex64, factor: float32) -> complex64:
    return complex64(complex(value.real * factor, value.imag * factor))


@kernel
def form_waves(
    waves: ndarray,
    obj: ndarray,
    corners: ndarray,
    probes: ndarray,
    table: ndarray,
    slots: ndarray,
    factors: ndarray,
    sign: float,
) -> None:
    """waves = sign * psi + factors * table. The table is not read where a factor is zero."""
    modes, height, width = _frame(waves)
    psi_sign = float32(sign)
    for j in range(len(corners)):
        top, left, factor = corners[j, 0], corners[j, 1], factors[j]
        for mode in range(modes):
            for row in range(height):
                window, out = obj[top + row, left : left + width], waves[j, mode, row]
                probe = probes[j % len(probes), mode, row]
                if factor == 0:
                    for k in range(width):
                        out[k] = _scaled(probe[k] * window[k], psi_sign)
                else:
                    stored = table[slots[j], mode, row]
                    for k in range(width):
                        out[k] = _scaled(probe[k] * window[k], psi_sign) + factor * stored[k]


@kernel
def fit_moduli(
    waves: ndarray, data: ndarray, slots: ndarray, dead: float, beta: float, poisson: bool
) -> float:
    """Turn x into prox(x) - x for the AGM or IPM term over `beta`; 0 projects onto the data.

    All modes share the one factor that their summed intensity gives. Pixels whose data equal
    `dead` are unconstrained. The transforms on either side are unnormalised, and their scale is
    taken out here. Returns the sum of (|prox(x)| - sqrt(data))**2.
    """
    modes, (_, height, width) = waves.shape[1], data.shape
    unitary, mark = float32(1 / (height * width)), float32(dead)
    share, pull = float32(1 / (1 + beta)), float32(beta / (1 + beta))
    zero, half = float32(0), float32(0.5)
    factor = np.empty(width, float32)
    total = float64(0)
    for j in range(len(slots)):
        for row in range(height):
            factor[:] = 0
            for mode in range(modes):
                wave = waves[j, mode, row]
                for k in range(width):
                    factor[k] += _power(wave[k])
            measured, misfit = data[slots[j], row], zero
            for k in range(width):
                value = float32(measured[k])
                intensity = zero if value == mark else value
                modulus, amplitude = np.sqrt(factor[k] * unitary + _TINY), np.sqrt(intensity)
                if poisson:
                    middle = half * pull * modulus
                    fitted = middle + np.sqrt(middle * middle + share * intensity)
                else:
                    fitted = share * amplitude + pull * modulus
                misfit += zero if value == mark else (fitted - amplitude) * (fitted - amplitude)
                factor[k] = zero if value == mark else (fitted - modulus) / modulus * unitary
            total += float64(misfit)
            for mode in range(modes):
                wave = waves[j, mode, row]
                for k in range(width):
                    wave[k] = _scaled(wave[k], factor[k])
    return total


@kernel
def absorb_multipliers(
    waves: ndarray,
    obj: ndarray,
    corners: ndarray,
    probes: ndarray,
    table: ndarray,
    slots: ndarray,
    factors: ndarray,
    object_step: ndarray,
    object_gradient: ndarray,
    illumination: ndarray,
    probe_step: ndarray,
    exposure: ndarray,
) -> float:
    """Put the new multipliers `waves` in the table, adding up all that a step needs on the way.

    With change = waves - factors * table: object_step += conj(probe) change, object_gradient +=
    conj(probe) waves, illumination += |probe|^2, probe_step += conj(window) waves, and exposure +=
    |window|^2. Returns the sum of |change|^2.
    """
    modes, height, width = _frame(waves)
    total = float64(0)
    # Rows are outermost, so that the probe's sums stay in cache from one pattern to the next.
    for row in range(height):
        residual = float32(0)
        for j in range(len(corners)):
            at, left, factor = corners[j, 0] + row, corners[j, 1], factors[j]
            window, step = obj[at, left : left + width], object_step[at, left : left + width]
            gradient = object_gradient[at, left : left + width]
            lit, seen = illumination[at, left : left + width], exposure[row]
            for mode in range(modes):
                new, old = waves[j, mode, row], table[slots[j], mode, row]
                probe, pull = probes[j % len(probes), mode, row], probe_step[mode, row]
                for k in range(width):
                    change = new[k] - factor * old[k]
                    old[k] = new[k]
                    residual += _power(change)
                    step[k] += probe[k].conjugate() * change
                for k in range(width):
                    gradient[k] += probe[k].conjugate() * new[k]
                    lit[k] += _power(probe[k])
                for k in range(width):
                    pull[k] += window[k].conjugate() * new[k]
            for k in range(width):
                seen[k] += _power(window[k])
        total += float64(residual)
    return total


@kernel
def store_targets(
    waves: ndarray,
    obj: ndarray,
    corners: ndarray,
    probes: ndarray,
    table: ndarray,
    slots: ndarray,
    factors: ndarray,
) -> float:
    """table = waves + psi. Returns the sum of |waves - factors * table|^2 from before."""
    modes, height, width = _frame(waves)
    total = float64(0)
    for j in range(len(corners)):
        top, left, factor = corners[j, 0], corners[j, 1], factors[j]
        for mode in range(modes):
            for row in range(height):
                window, wave = obj[top + row, left : left + width], waves[j, mode, row]
                probe, stored = probes[j % len(probes), mode, row], table[slots[j], mode, row]
                residual = float32(0)
                for k in range(width):
                    residual += _power(wave[k] - factor * stored[k])
                    stored[k] = wave[k] + probe[k] * window[k]
                total += float64(residual)
    return total


@kernel
def subtract_exit_waves(
    waves: ndarray, obj: ndarray, corners: ndarray, probes: ndarray, table: ndarray, slots: ndarray
) -> None:
    """table -= psi. `waves` only gives the frame's shape."""
    modes, height, width = _frame(waves)
    for j in range(len(corners)):
        top, left = corners[j, 0], corners[j, 1]
        for mode in range(modes):
            for row in range(height):
                window, stored = obj[top + row, left : left + width], table[slots[j], mode, row]
                probe = probes[j % len(probes), mode, row]
                for k in range(width):
                    stored[k] -= probe[k] * window[k]


@kernel
def add_to_object(target: ndarray, waves: ndarray, corners: ndarray, probes: ndarray) -> None:
    """The adjoint of psi in the object: each window of `target` += conj(probe) waves."""
    modes, height, width = _frame(waves)
    for j in range(len(corners)):
        top, left = corners[j, 0], corners[j, 1]
        for mode in range(modes):
            for row in range(height):
                out, wave = target[top + row, left : left + width], waves[j, mode, row]
                probe = probes[j % len(probes), mode, row]
                for k in range(width):
                    out[k] += probe[k].conjugate() * wave[k]


@kernel
def add_to_windows(target: ndarray, corners: ndarray, values: ndarray) -> None:
    """Each window of the real `target` += `values`, which is `(n or 1, h, w)`."""
    _, height, width = values.shape
    for j in range(len(corners)):
        top, left = corners[j, 0], corners[j, 1]
        for row in range(height):
            out, value = target[top + row, left : left + width], values[j % len(values), row]
            for k in range(width):
                out[k] += value[k]


@kernel
def add_to_probe(
    target: ndarray, exposure: ndarray, waves: ndarray, obj: ndarray, corners: ndarray, gamma: float
) -> None:
    """The adjoint of psi in the probe: target += conj(window) waves, and exposure += |window|^2.

    With gamma >= 0, each term is divided by (1 - gamma) |window|^2 + gamma max |window|^2.
    """
    modes, height, width = target.shape
    for j in range(len(corners)):
        top, left = corners[j, 0], corners[j, 1]
        slope, floor = float32(0), float32(1)
        if gamma >= 0:
            peaks = np.zeros(width, float32)
            for row in range(height):
                window = obj[top + row, left : left + width]
                for k in range(width):
                    peaks[k] = max(peaks[k], _power(window[k]))
            slope, floor = float32(1 - gamma), float32(gamma) * peaks.max() + _TINY
        for row in range(height):
            window, seen = obj[top + row, left : left + width], exposure[row]
            for k in range(width):
                seen[k] += _power(window[k])
            for mode in range(modes):
                out, wave = target[mode, row], waves[j, mode, row]
                for k in range(width):
                    weight = float32(1) / (slope * _power(window[k]) + floor)
                    out[k] += _scaled(window[k].conjugate() * wave[k], weight)


@kernel
def position_sums(waves: ndarray, obj: ndarray, corners: ndarray, probes: ndarray) -> ndarray:
    """Re<d, waves> and |d|^2 for d, psi's derivative by position: `(n, 2, (row, column))`."""
    modes, height, width = _frame(waves)
    sums = np.zeros((len(corners), 2, 2))
    for j in range(len(corners)):
        top, left = corners[j, 0], corners[j, 1]
        for mode in range(modes):
            for row in range(1, height - 1):
                at = top + row
                above, below = obj[at - 1, left + 1 :], obj[at + 1, left + 1 :]
                before, after = obj[at, left:], obj[at, left + 2 :]
                probe, wave = probes[j % len(probes), mode, row, 1:], waves[j, mode, row, 1:]
                down = across = down_power = across_power = float32(0)
                for k in range(width - 2):
                    by_row, by_column = below[k] - above[k], after[k] - before[k]
                    back, lit = probe[k].conjugate() * wave[k], _power(probe[k])
                    down += (by_row.conjugate() * back).real
                    across += (by_column.conjugate() * back).real
                    down_power += lit * _power(by_row)
                    across_power += lit * _power(by_column)
                sums[j, 0, 0] += down / 2
                sums[j, 0, 1] += across / 2
                sums[j, 1, 0] += down_power / 4
                sums[j, 1, 1] += across_power / 4
    return sums


@kernel
def apply_ramps(out: ndarray, spectra: ndarray, row_ramps: ndarray, column_ramps: ndarray) -> None:
    """out[j] = spectra * row_ramps[j] * column_ramps[j], for spectra `(modes, h, w)`."""
    modes, height, width = spectra.shape
    for j in range(len(row_ramps)):
        ramp = column_ramps[j]
        for mode in range(modes):
            for row in range(height):
                target, source, factor = out[j, mode, row], spectra[mode, row], row_ramps[j, row]
                for k in range(width):
                    target[k] = source[k] * ramp[k] * factor
