"""How often the verdict calls a wrong image good, and how often it doubts a right one.

    python benchmarks/verdicts.py [--auto] [--seed FIRST]

Half of the runs are spoiled, each in one way. An image is right if its error is within `SLACK` of
that of a run on the unspoiled scan with the true probe, so that noise alone makes none wrong. An
automatic run may end at the conjugate twin, which no data can rule out, so that is right too.
"""

from __future__ import annotations

import argparse
import itertools
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from common import table
from scenes import chip, pictures, smooth, weak

from napari_aitv_ptycho import Result, Scan, Settings, reconstruct
from napari_aitv_ptycho.analysis import compare
from napari_aitv_ptycho.optics.simulation import Simulation, simulate
from napari_aitv_ptycho.prepare import select_frames
from napari_aitv_ptycho.prepare.reframing import from_spectrum, to_spectrum
from napari_aitv_ptycho.tuning.diagnosis.shadows import turn

SLACK, RUNS, SIDE = 0.15, 24, 136
SAMPLES = (chip, smooth, weak, pictures)
INSTRUMENTS = (
    {"probe_model": "zone_plate"},
    {"probe_model": "pinhole", "path": "spiral"},
    {"probe_model": "electron", "path": "raster"},
)
DOSES = (1e4, 1e5, 1e6, 1e7, 3e4)

Spoiler = Callable[[Scan, np.random.Generator], Scan]


def moved(matrix: np.ndarray) -> Spoiler:
    return lambda scan, _: replace(scan, positions=scan.positions @ matrix.T)


def out_of_step(scan: Scan, _: np.random.Generator) -> Scan:
    """A frame was lost halfway, and the rest are one position early."""
    frames = np.delete(np.arange(len(scan)), len(scan) // 2)
    return replace(scan, patterns=scan.patterns[np.append(frames, frames[-1])])


SPOILERS: dict[str, Spoiler] = {
    "transposed": moved(np.eye(2)[::-1]),
    "flipped": moved(np.diag([-1, 1])),
    "turned by 20 degrees": moved(turn(np.deg2rad(20))),
    "steps 40% too long": moved(1.4 * np.eye(2)),
    "steps 30% too short": moved(0.7 * np.eye(2)),
    "frames shuffled": lambda scan, rng: replace(scan, patterns=rng.permutation(scan.patterns)),
    "a frame lost": out_of_step,
    "positions off by 3 px": lambda scan, rng: replace(
        scan, positions=rng.normal(scan.positions, 3)
    ),
    "defocus reversed": lambda s, _: replace(s, probe=from_spectrum(to_spectrum(s.probe).conj())),
    "turned by 90 degrees": moved(turn(np.pi / 2)),
    "flicker of 30%": lambda scan, rng: replace(
        scan, patterns=scan.patterns * rng.lognormal(0, 0.3, (len(scan), 1, 1))
    ),
}
SPARSE = "a twelfth of the positions"


def error_of(result: Result, truth: np.ndarray, positions: np.ndarray) -> float:
    """That of the image or of its twin, whichever has the positions the right way round."""
    if ((result.positions - result.positions.mean(axis=0)) * positions).sum() < 0:
        reach = np.subtract(result.object.shape, result.probe.shape[1:])
        obj, probe = result.object[::-1, ::-1].conj(), result.probe[:, ::-1, ::-1].conj()
        result = replace(result, object=obj, probe=probe, positions=reach - result.positions)
    return compare(result, truth, positions).error


def runs(first_seed: int, auto: bool) -> list[list[object]]:
    rows, faults = [], itertools.cycle([*SPOILERS, SPARSE])
    for number in range(RUNS):
        seed, sample = first_seed + number, SAMPLES[(number + number // 12) % len(SAMPLES)]
        options = INSTRUMENTS[(number + number // 12) % 3] | {"photons": DOSES[number % len(DOSES)]}
        simulation = Simulation(frame_size=48, seed=seed, **options)
        planes = [plane[:SIDE, :SIDE] for plane in sample(seed)]
        scan, truth = simulate(*planes, simulation)
        known = simulate(*planes, simulation.replace(guess_error=0))[0]
        limit = compare(reconstruct(known, Settings(epochs=40)), truth, scan.positions).error
        rng, fault = np.random.default_rng(seed), next(faults)
        if fault == SPARSE:
            spoiled = select_frames(scan, np.sort(rng.permutation(len(scan))[: len(scan) // 12]))
            places = spoiled.positions
        else:
            spoiled, places = SPOILERS[fault](scan, rng), scan.positions
        for name, tried, true in (("none", scan, scan.positions), (fault, spoiled, places)):
            result = reconstruct(tried, auto=auto)
            error = error_of(result, truth, true)
            assert result.verdict
            print(number, name, f"{error:.3f}", result.verdict, *result.notes, file=sys.stderr)
            about = f"{sample.__name__}, {options['probe_model']}, {options['photons']:.0e}"
            is_right = error <= limit + SLACK
            rows.append(
                [about, name, f"{error:.3f}", f"{limit:.3f}", is_right, result.verdict.grade]
            )
    return rows


def main() -> None:
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--auto", action="store_true")
    parser.add_argument("--seed", type=int, default=1000)
    arguments = parser.parse_args()
    rows = runs(arguments.seed, arguments.auto)
    print(table(["Scene", "Fault", "Error", "Limit", "Right", "Verdict"], rows))
    grades = ("good", "doubtful", "failed")
    counts = [
        [name, *(sum(row[-2:] == [is_right, grade] for row in rows) for grade in grades)]
        for name, is_right in (("Right", True), ("Wrong", False))
    ]
    print(table(["Image", *grades], counts))


if __name__ == "__main__":
    main()
