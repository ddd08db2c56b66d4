"""Tables and plots from the runs of paper.py."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from common import table
from matplotlib.figure import Figure

Record = dict[str, Any]

EPOCH, SECONDS, MISFIT, MAGNITUDE, PHASE = range(5)
NOISES = ("gaussian", "poisson")
PLOTTED = ("DR", "rPIE", "PHeBIE", "isoTV (b=10)", "AITV (b=10)", "AITV (full batch)", "default")


def report(records: list[Record], folder: Path) -> str:
    _plot_progress(records).savefig(folder / "paper-progress.png", dpi=70)
    _plot_sweeps(records).savefig(folder / "paper-sweeps.png", dpi=70)
    return "\n".join(f"{noise}\n\n{_ssim_table(records, noise)}" for noise in NOISES)


def _where(records: list[Record], **wanted: Any) -> list[Record]:
    return [each for each in records if all(each[key] == value for key, value in wanted.items())]


def _ssim_table(records: list[Record], noise: str) -> str:
    runs = _where(records, experiment="table", noise=noise)

    def cell(**wanted: Any) -> str:
        ends = [run["curve"][-1][MAGNITUDE : PHASE + 1] for run in _where(runs, **wanted)]
        return "{:.3f} / {:.3f}".format(*np.mean(ends, axis=0)) if ends else ""

    columns = [(blind, sample) for blind in (True, False) for sample in ("chip", "pictures")]
    header = [f"{'Blind' if blind else 'Non-blind'}, {sample}" for blind, sample in columns]
    rows = []
    for method in dict.fromkeys(run["method"] for run in runs):
        seconds = _where(runs, method=method, blind=True)[0]["curve"][-1][SECONDS]
        cells = [cell(method=method, blind=blind, sample=sample) for blind, sample in columns]
        rows.append([method, *cells, f"{seconds:.0f}"])
    return table(["Method", *header, "CPU seconds"], rows)


def _plot_progress(records: list[Record]) -> Figure:
    figure = Figure((15, 8), layout="constrained")
    panels = (
        (EPOCH, MISFIT, "epoch", "amplitude misfit"),
        (SECONDS, MAGNITUDE, "CPU seconds", "magnitude SSIM"),
        (SECONDS, PHASE, "CPU seconds", "phase SSIM"),
    )
    for row, noise in zip(figure.subplots(2, 3), NOISES, strict=True):
        runs = _where(
            records, experiment="table", noise=noise, blind=True, sample="pictures", seed=0
        )
        for axes, (x, y, x_label, y_label) in zip(row, panels, strict=True):
            for method in PLOTTED:
                curve = np.array(_where(runs, method=method)[0]["curve"])
                axes.plot(curve[:, x], curve[:, y], ".-", label=method)
            axes.set(title=noise, xlabel=x_label, ylabel=y_label, xscale="log")
            axes.set_yscale("log" if y == MISFIT else "linear")
        row[0].legend()
    return figure


def _plot_sweeps(records: list[Record]) -> Figure:
    figure = Figure((12, 8), layout="constrained")
    for row, noise in zip(figure.subplots(2, 2), NOISES, strict=True):
        level = "SNR (dB)" if noise == "gaussian" else "zeta"
        sweeps = (
            ("lambda", "weight", "the paper's lambda", "log"),
            ("noise", "level", level, "linear"),
        )
        for axes, (experiment, key, label, scale) in zip(row, sweeps, strict=True):
            runs = _where(records, experiment=experiment, noise=noise)
            for colour, method in enumerate(dict.fromkeys(run["method"] for run in runs)):
                own = _where(runs, method=method)
                x, ends = [run[key] for run in own], np.array([run["curve"][-1] for run in own])
                axes.plot(x, ends[:, MAGNITUDE], f"C{colour % 10}.-", label=method)
                axes.plot(x, ends[:, PHASE], f"C{colour % 10}.--")
            axes.set(title=noise, xlabel=label, xscale=scale)
            axes.set_ylabel("SSIM: magnitude (solid), phase (dashed)")
            axes.legend()
    return figure
