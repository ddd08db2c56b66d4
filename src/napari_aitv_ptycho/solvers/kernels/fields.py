"""Loops over arrays of the object's or the probe's shape, or over rows `first` to `last`."""

import numpy as np
from numpy import complex64, float32, float64, ndarray

from ...compiled import inline, kernel

_TINY = float32(1e-30)


@inline
def _scaled(value: complex64, factor: float32) -> complex64:
    return complex64(complex(value.real * factor, value.imag * factor))


@kernel
def fold_lanes(sums: ndarray, bands: ndarray) -> None:
    """Move every lane's float32 sums into lane 0. Lane `i` wrote only to rows `bands[i]`."""
    for lane in range(1, len(sums)):
        for row in range(bands[lane, 0], bands[lane, 1]):
            total, part = sums[0, row], sums[lane, row]
            for k in range(len(total)):
                total[k] += part[k]
                part[k] = 0


@kernel
def step_object(
    obj: ndarray,
    leading: ndarray,
    step: ndarray,
    gradient: ndarray,
    batch_light: ndarray,
    light: ndarray,
    share: float,
    floor: float,
    size: float,
    first: int,
    last: int,
) -> None:
    """obj += size (step + share gradient) / (light + floor), once `light` >= `batch_light`.

    `leading` becomes the new object plus its move. `batch_light` and `step` are cleared.
    """
    f, least, rate = float32(share), float32(floor) + _TINY, float32(size)
    weights = np.empty(obj.shape[1], float32)
    for row in range(first, last):
        batch, peak = batch_light[row], light[row]
        for k in range(len(weights)):
            peak[k] = max(peak[k], batch[k])
            weights[k] = rate / (peak[k] + least)
            batch[k] = 0
        z, ahead, own, table = obj[row], leading[row], step[row], gradient[row]
        for k in range(len(weights)):
            move = _scaled(own[k] + _scaled(table[k], f), weights[k])
            moved = z[k] + move
            z[k], ahead[k], own[k] = moved, moved + move, 0


@kernel
def add_rows(target: ndarray, source: ndarray, first: int, last: int) -> None:
    """target += source."""
    for row in range(first, last):
        out, value = target[row], source[row]
        for k in range(len(out)):
            out[k] += value[k]


@kernel
def coast(
    obj: ndarray, leading: ndarray, previous: ndarray, momentum: float, first: int, last: int
) -> None:
    """Move `obj` and `leading` on by momentum (obj - previous), and keep `obj` in `previous`."""
    share = float32(momentum)
    for row in range(first, last):
        z, ahead, old = obj[row], leading[row], previous[row]
        for k in range(len(z)):
            move = _scaled(z[k] - old[k], share)
            old[k] = z[k]
            z[k] += move
            ahead[k] += move


@kernel
def step_probe(probe: ndarray, step: ndarray, exposure: ndarray, floor: float, size: float) -> None:
    """probe += size step / (exposure + floor)."""
    least, rate = float32(floor) + _TINY, float32(size)
    for mode in range(len(probe)):
        for row in range(len(exposure)):
            out, pull, seen = probe[mode, row], step[mode, row], exposure[row]
            for k in range(len(out)):
                out[k] += _scaled(pull[k], rate / (seen[k] + least))


@kernel
def clip_object(
    obj: ndarray,
    leading: ndarray,
    magnitudes: tuple[float, float],
    phases: tuple[float, float],
    first: int,
    last: int,
) -> None:
    """Move each pixel to the nearest value within the bounds, and `leading` twice as far."""
    least, most = float32(magnitudes[0]), float32(magnitudes[1])
    half = min((phases[1] - phases[0]) / 2, np.pi)
    middle = complex64(np.exp(0.5j * (phases[0] + phases[1])))
    edge_real, edge_imag = float32(np.cos(half)), float32(np.sin(half))
    for row in range(first, last):
        z, ahead = obj[row], leading[row]
        for k in range(len(z)):
            turned = z[k] * middle.conjugate()
            modulus = np.sqrt(turned.real * turned.real + turned.imag * turned.imag)
            real, imag = float32(1), float32(0)
            if modulus > 0:
                real, imag = turned.real / modulus, turned.imag / modulus
            if half < np.pi and real < edge_real:
                real, imag = edge_real, edge_imag if imag > 0 else -edge_imag
                modulus = turned.real * real + turned.imag * imag
            clipped = _scaled(complex64(complex(real, imag)), min(max(modulus, least), most))
            clipped *= middle
            ahead[k] += _scaled(clipped - z[k], float32(2))
            z[k] = clipped


@kernel
def squared_distance(new: ndarray, old: ndarray) -> tuple[float, float]:
    """Sums of |new - old|^2 and of |new|^2. BLAS would leave its threads spinning on our cores."""
    distance = size = float64(0)
    for row in range(len(new)):
        row_distance = row_size = float32(0)
        for k in range(new.shape[1]):
            value, change = new[row, k], new[row, k] - old[row, k]
            row_distance += change.real * change.real + change.imag * change.imag
            row_size += value.real * value.real + value.imag * value.imag
        distance += float64(row_distance)
        size += float64(row_size)
    return distance, size
