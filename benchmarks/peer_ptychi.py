"""One Pty-Chi run, for peer.py. It runs in Pty-Chi's environment and imports nothing of ours.

python peer_ptychi.py SCAN.npz RECIPE_JSON OUT.npz
"""

from __future__ import annotations

import json
import sys
import time
from typing import Any

import numpy as np
from ptychi import api
from ptychi.api.task import PtychographyTask

RIM = 2


def options_for(recipe: dict[str, Any], frame: np.ndarray) -> Any:
    options = api.LSQMLOptions() if recipe["engine"] == "LSQML" else api.RPIEOptions()
    engine, obj = options.reconstructor_options, options.object_options
    engine.default_device, engine.random_seed = api.Devices.CPU, 0
    engine.batch_size, engine.num_epochs = recipe["batch"], recipe["epochs"]
    obj.determine_position_origin_coords_by = api.ObjectPosOriginCoordsMethods.SPECIFIED
    # The half pixel belongs here: in the positions, it would shift every probe by half a pixel.
    obj.position_origin_coords = ((frame - 1) / 2).tolist()
    if "tv" in recipe:
        obj.total_variation.enabled, obj.total_variation.weight = True, recipe["tv"]
    if "poisson" in recipe:
        engine.noise_model = api.NoiseModels.POISSON
    if "momentum" in recipe:
        engine.batching_mode = api.BatchingModes.COMPACT  # Other modes ignore the momentum.
        engine.momentum_acceleration_gain = recipe["momentum"]
    if recipe["engine"] == "rPIE":
        obj.alpha, options.probe_options.alpha = recipe["alphas"]
    return options


def main(scan_file: str, recipe_json: str, out_file: str) -> None:
    scan, recipe = np.load(scan_file), json.loads(recipe_json)
    patterns, positions, probe = scan["patterns"], scan["positions"] + RIM, scan["probe"]
    probe = probe * np.sqrt(patterns.mean(axis=0).sum() / (abs(probe) ** 2).sum())
    frame = np.array(probe.shape)
    shape = np.ceil(positions.max(axis=0)).astype(int) + frame + RIM

    began = time.perf_counter()
    task = PtychographyTask(
        options_for(recipe, frame),
        diffraction_data=patterns,
        object_data=np.ones((1, *shape), np.complex64),
        # Its FFT is unnormalised.
        probe_data=(probe / np.sqrt(probe.size)).astype(np.complex64)[None, None],
        probe_position_y_px=positions[:, 0],
        probe_position_x_px=positions[:, 1],
    )
    marks = np.unique(np.geomspace(2, recipe["epochs"], 10).round().astype(int))
    seconds, objects = [], []
    for epochs in np.diff(marks, prepend=0):
        task.run(int(epochs))
        seconds.append(time.perf_counter() - began)
        # The rim is never lit, and would ring when the image is aligned for scoring.
        objects.append(task.get_data_to_cpu("object", as_numpy=True)[0, RIM:-RIM, RIM:-RIM].copy())
    np.savez(out_file, epochs=marks, seconds=seconds, objects=objects, positions=positions - RIM)


if __name__ == "__main__":
    main(*sys.argv[1:])
