"""Speed, traffic and quality on a local cluster of one-thread worker processes.

python benchmarks/cluster.py FOLDER [--patterns 10000]
"""

from __future__ import annotations

import argparse
import itertools
import math
import time
from pathlib import Path

import numpy as np
from common import machine, scores, table
from distributed import Client, LocalCluster
from large_scan import FRAME, STEP, opened, simulated, written

from napari_aitv_ptycho import Settings, iterate, reconstruct
from napari_aitv_ptycho.solvers.cluster_worker import BYTES_METRIC
from napari_aitv_ptycho.solvers.layout import Box, Layout

BATCHES = 20


def bytes_sent(client: Client) -> int:
    return sum(client.run(lambda dask_worker: dask_worker.digests_total[BYTES_METRIC]).values())


def predicted_megabytes(patterns: int, workers: int) -> float:
    """An epoch's traffic, from the tiles of a square scan and the arrays that the solver sends."""
    positions = np.indices((round(math.sqrt(patterns)),) * 2).reshape(2, -1).T * STEP
    side = positions.max() + FRAME
    tiles = Layout(positions, (side, side), (FRAME, FRAME), 0).tiles(workers)

    def area(box: Box | None) -> int:
        return math.prod(box.shape) if box else 0

    pairs = list(itertools.permutations(tiles, 2))
    shared = sum(area(one.held.overlap(other.held)) for one, other in pairs)
    owned = sum(area(one.owned.overlap(other.held)) for one, other in pairs)
    probes = len(pairs) if workers <= 4 else 2 * (workers - 1)
    # A complex step and a real light each batch; the gradient and the whole state each epoch.
    return (BATCHES * 12 * (shared + probes * FRAME**2) + 8 * shared + 52 * owned) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--patterns", type=int, default=10000)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    scan, truth = (
        opened(written(arguments.patterns, arguments.folder)),
        simulated(arguments.patterns)[1],
    )
    settings, rows, alone = Settings(epochs=12), [], None

    def quality(result):
        return "{:.4f} / {:.4f}".format(*scores(result, truth, scan.positions))

    rows.append(["no cluster", "", "", "", "", quality(reconstruct(scan, settings))])
    for count in (1, 2, 4):
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with LocalCluster(n_workers=count, **options) as cluster, Client(cluster) as client:
            ticks, sent = [], []
            for result in iterate(scan, settings, client=client):
                ticks.append(time.perf_counter())
                if result.epoch in (1, settings.epochs):
                    sent.append(bytes_sent(client))
        seconds = float(np.median(np.diff(ticks)))
        alone = alone or seconds
        traffic = (sent[1] - sent[0]) / (settings.epochs - 1) / 1e6
        megabytes = f"{traffic:.0f}", f"{predicted_megabytes(len(scan), count):.0f}"
        rows.append(
            [count, f"{seconds:.2f}", f"{alone / seconds:.2f}", *megabytes, quality(result)]
        )
    header = ["Workers", "Seconds an epoch", "Speed-up", "MB sent an epoch", "Predicted", "SSIM"]
    print(machine(), table(header, rows), sep="\n\n")
    print(f"Predicted for 1,000,000 patterns on 64: {predicted_megabytes(10**6, 64):.0f} MB")


if __name__ == "__main__":
    main()
