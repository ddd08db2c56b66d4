"""A result's numbers as CSV: by epoch, and by pattern."""

from __future__ import annotations

import csv

import numpy as np

from ..files import PathLike, replacing
from ..result import Result
from .terms import defocus_m


def save_history(result: Result, path: PathLike) -> None:
    """Write a CSV file with a row an epoch."""
    _save({"epoch": np.arange(1, result.epoch + 1), **result.history}, path)


def save_positions(result: Result, path: PathLike) -> None:
    """Write a CSV file with a row a pattern: its position, and all that was fitted for it."""
    columns = {"pattern": np.arange(len(result.positions)), **_pair("{}_px", result.positions)}
    if pixel_m := result.geometry and result.geometry.pixel_m:
        columns |= _pair("{}_m", result.positions * pixel_m)
    if result.scan_positions is not None:
        columns |= _pair("given_{}_px", result.scan_positions)
    if result.flux is not None:
        columns["flux"] = result.flux
    if variation := result.probe_variation:
        columns |= _pair("beam_{}_detector_px", variation.tilts) | {"focus": variation.focus}
        if (lengths := defocus_m(result)) is not None:
            columns["defocus_m"] = lengths
        columns |= {f"weight_{n}": weights for n, weights in enumerate(variation.weights.T, 1)}
    _save(columns, path)


def _pair(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    return {name.format("row"): values[:, 0], name.format("column"): values[:, 1]}


def _save(columns: dict[str, np.ndarray], path: PathLike) -> None:
    with replacing(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(zip(*(values.tolist() for values in columns.values()), strict=True))
