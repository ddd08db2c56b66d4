"""Which two of a stage's motors made the scan, and which frame each reading belongs to."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...errors import ScanError
from ...units import METRES
from ..record import Positions

# A motor that holds still shows only its encoder's noise, which is less than this of a scan.
MOST_NOISE = 0.02


class Motor(NamedTuple):
    values: np.ndarray
    unit: str | None


def still_motor(motors: Mapping[str, Motor]) -> str | None:
    """The one of three motors that stands still while both the others move."""
    has_units = all(motor.unit in METRES for motor in motors.values())
    travels = sorted(
        (_travel(values) * (METRES[unit or ""] if has_units else 1), axis)
        for axis, (values, unit) in motors.items()
    )
    is_still = len(travels) == 3 and travels[0][0] < MOST_NOISE * travels[1][0]
    return travels[0][1] if is_still else None


def _travel(values: np.ndarray) -> float:
    finite = values[np.isfinite(values)]
    return float(np.ptp(finite)) if len(finite) else 0.0


def scanned_pair(motors: Mapping[str, Motor], origin: str) -> Positions:
    """Horizontal and vertical positions from two or three motors named x, y and z.

    Some beamlines call the vertical z, and send the beam along y or x.
    """
    idle = (still_motor(motors) or "z") if len(motors) == 3 else None
    across, up = (axis for axis in "xyz" if axis in motors and axis != idle)
    (x, x_unit), (y, y_unit) = motors[across], motors[up]
    if x.shape != y.shape:
        raise ScanError(
            f"{origin}: {across} has {x.size} values but {up} has {y.size}. "
            "Give positions_file or a raster."
        )
    if x_unit in METRES and y_unit in METRES:
        y = y * (METRES[y_unit] / METRES[x_unit])
    elif x_unit and y_unit and x_unit != y_unit:
        raise ScanError(
            f"{origin}: {across} is in {x_unit} but {up} is in {y_unit}. Give both in one unit."
        )
    if up == "z":
        origin += f", with {across} as the horizontal and z as the vertical"
    # Either of y and z may be the vertical.
    return Positions(np.column_stack([x, y]), "xy", x_unit or y_unit, origin, across == "x")


def counts_frames(values: np.ndarray) -> bool:
    """Whether these are consecutive whole numbers, in any order."""
    return len(values) > 1 and bool((np.diff(np.sort(values)) == 1).all() and values[0] % 1 == 0)
