"""Quality against seconds, beside Pty-Chi on the same scenes and cores.

    python -m venv ptychi-env && ptychi-env/bin/pip install ptychi
    python benchmarks/peer.py ptychi-env/bin/python MAGNITUDE_PICTURE PHASE_PICTURE

Both programs are timed from patterns in memory, set-up included and imports left out.
"""

from __future__ import annotations

import argparse
import json
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from common import RESULTS, machine, scores, table
from matplotlib.figure import Figure
from scenes import paper_scene, picture_pair, scene

from napari_aitv_ptycho import Result, Scan, Settings, iterate, reconstruct
from napari_aitv_ptycho.optics import transforms

PAPER = "the paper's, Gaussian 40 dB"
LSQML = {"engine": "LSQML", "batch": 10, "epochs": 200}
RPIE = {"engine": "rPIE", "batch": 1, "epochs": 200, "alphas": (0.1, 1)}
SMALL = {"engine": "LSQML", "batch": 20, "epochs": 200}
# Chosen from short trials of the batch size, rPIE's alpha, the TV weight and the noise model.
RECIPES: dict[str, list[dict[str, Any]]] = {
    PAPER: [LSQML, RPIE, RPIE | {"alphas": (0.03, 1), "tv": 0.001}],
    "chip, zone plate, 2e4": [
        SMALL,
        SMALL | {"tv": 0.01},
        SMALL | {"tv": 0.05, "poisson": True},
    ],
    "smooth, zone plate, spiral, 1e7": [SMALL, SMALL | {"tv": 0.002}],
    "pictures, electrons, spiral, 1e8": [SMALL, SMALL | {"momentum": 0.5}],
}


def peer_curve(
    python: str, scan: Scan, recipe: dict[str, Any], like: Result
) -> list[tuple[float, Result]]:
    with tempfile.TemporaryDirectory() as folder:
        given, made = Path(folder, "scan.npz"), Path(folder, "out.npz")
        np.savez(given, patterns=scan.patterns, positions=scan.positions, probe=scan.probe)
        script = Path(__file__).with_name("peer_ptychi.py")
        done = subprocess.run(
            [python, script, given, json.dumps(recipe), made], capture_output=True, text=True
        )
        if done.returncode:
            raise SystemExit(done.stderr)
        with np.load(made) as out:
            # Our probe only marks the lit region, so that both are scored over the same one.
            return [
                (seconds, replace(like, object=np.nan_to_num(obj), positions=out["positions"]))
                for seconds, obj in zip(out["seconds"], out["objects"], strict=True)
            ]


def own_curve(scan: Scan, epochs: int) -> list[tuple[float, Result]]:
    began = time.perf_counter()
    return [(time.perf_counter() - began, each) for each in iterate(scan, Settings(epochs=epochs))]


def label(recipe: dict[str, Any]) -> str:
    shown = {key: value for key, value in recipe.items() if key not in ("engine", "epochs")}
    return f"Pty-Chi {recipe['engine']}, " + ", ".join(
        f"{key} {value}" for key, value in shown.items()
    )


def sooner(ours: np.ndarray, theirs: np.ndarray) -> str:
    """How many times sooner rows of (seconds, SSIM, SSIM, error) match all their last scores."""
    matched = (ours[:, 1:3] >= theirs[-1, 1:3]).all(axis=1) & (ours[:, 3] <= theirs[-1, 3])
    return f"{theirs[-1, 0] / ours[matched.argmax(), 0]:.0f}" if matched.any() else "never"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="the interpreter of an environment that has ptychi")
    parser.add_argument("pictures", nargs=2)
    arguments = parser.parse_args()
    transforms.pyfftw = None  # A plain install has only scipy's FFT.
    figure, rows = Figure((15, 4 * len(RECIPES)), layout="constrained"), []
    for panels, (name, recipes) in zip(
        figure.subplots(len(RECIPES), 3, squeeze=False), RECIPES.items(), strict=True
    ):
        if name == PAPER:
            scan, truth, _ = paper_scene(picture_pair(*arguments.pictures), snr_db=40)
        else:
            scan, truth = scene(name)
        like = reconstruct(scan)
        runs = {"ours, defaults": own_curve(scan, 60), "ours, epochs=20": own_curve(scan, 20)}
        runs |= {label(each): peer_curve(arguments.python, scan, each, like) for each in recipes}
        curves = {
            who: np.array(
                [[at, *scores(result, truth, scan.positions, name == PAPER)] for at, result in run]
            )
            for who, run in runs.items()
        }
        default, short = list(curves.values())[:2]
        for who, curve in curves.items():
            race = [sooner(default, curve), sooner(short, curve)] if "Pty-Chi" in who else ["", ""]
            rows.append(
                [
                    name,
                    who,
                    "{1:.3f} / {2:.3f}, {3:.3f}".format(*curve[-1]),
                    f"{curve[-1, 0]:.1f}",
                    *race,
                ]
            )
            for column, axes in enumerate(panels, 1):
                axes.plot(curve[:, 0], curve[:, column], label=who)
        for axes, quantity in zip(panels, ("magnitude SSIM", "phase SSIM", "error"), strict=True):
            axes.set(title=name, xlabel="seconds", ylabel=quantity, xscale="log")
        panels[0].legend(fontsize=8)
        panels[2].set_yscale("log")
    RESULTS.mkdir(exist_ok=True)
    figure.savefig(RESULTS / "peer.png", dpi=65)
    header = ["Scene", "Run", "SSIM, error", "Seconds", "Sooner, defaults", "Sooner, 20 epochs"]
    print(machine(), table(header, rows), sep="\n\n")


if __name__ == "__main__":
    main()
