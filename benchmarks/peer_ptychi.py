"""One Pty-Chi run, for peer.py and faults.py, in its own environment and with nothing of ours.

python peer_ptychi.py SCAN.npz RECIPE_JSON OUT.npz
"""

from __future__ import annotations

import json
import sys
import time
from typing import Any

import numpy as np
import torch
from ptychi import api, utils
from ptychi.api.task import PtychographyTask

RIM, MOVING_RIM = 2, 16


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
    switch_on_terms(options, recipe)
    return options


def switch_on_terms(options: Any, recipe: dict[str, Any]) -> None:
    weights, positions = options.opr_mode_weight_options, options.probe_position_options
    if "flux" in recipe or "eigenmodes" in recipe:
        weights.optimizable = True
        weights.optimize_intensity_variation = "flux" in recipe
        weights.optimize_eigenmode_weights = "eigenmodes" in recipe
    if "eigenmodes" in recipe:
        weights.update_relaxation = recipe["relaxation"]
        options.probe_options.eigenmode_update_relaxation = recipe["relaxation"]
    if "positions" in recipe:
        positions.optimizable = True
        positions.correction_options.update_magnitude_limit = recipe["positions"]
        positions.affine_transform_constraint.enabled = "affine" in recipe
    if "slices" in recipe:
        options.object_options.slice_spacings_m = [recipe["spacing_m"]] * (recipe["slices"] - 1)
        options.object_options.pixel_size_m = recipe["pixel_m"]
        options.data_options.wavelength_m = recipe["wavelength_m"]


def probe_data(probe: np.ndarray, count: int, recipe: dict[str, Any]) -> dict[str, Any]:
    """The first probe, with any further modes and each pattern's weights of them."""
    torch.manual_seed(0)
    modes = torch.zeros((1, recipe.get("modes", 1), *probe.shape), dtype=torch.complex64)
    modes[0, 0] = torch.from_numpy(probe / np.sqrt(probe.size))  # Its FFT is unnormalised.
    if "modes" in recipe:
        modes = utils.orthogonalize_initial_probe(modes)
    if "eigenmodes" not in recipe:
        return {"probe_data": modes}
    modes = utils.add_additional_opr_probe_modes_to_probe(modes, recipe["eigenmodes"])
    weights = utils.generate_initial_opr_mode_weights(count, len(modes), probe=modes)
    return {"probe_data": modes, "opr_mode_weights_data": weights}


def main(scan_file: str, recipe_json: str, out_file: str) -> None:
    scan, recipe = np.load(scan_file), json.loads(recipe_json)
    rim = MOVING_RIM if "positions" in recipe else RIM
    patterns, positions, probe = scan["patterns"], scan["positions"] + rim, scan["probe"]
    probe = probe * np.sqrt(patterns.mean(axis=0).sum() / (abs(probe) ** 2).sum())
    frame = np.array(probe.shape)
    shape = np.ceil(positions.max(axis=0)).astype(int) + frame + rim

    began = time.perf_counter()
    task = PtychographyTask(
        options_for(recipe, frame),
        diffraction_data=patterns,
        object_data=np.ones((recipe.get("slices", 1), *shape), np.complex64),
        **probe_data(probe, len(patterns), recipe),
        probe_position_y_px=positions[:, 0],
        probe_position_x_px=positions[:, 1],
    )
    marks = np.unique(np.geomspace(2, recipe["epochs"], 10).round().astype(int))
    seconds, objects = [], []
    for epochs in np.diff(marks, prepend=0):
        task.run(int(epochs))
        seconds.append(time.perf_counter() - began)
        # The rim is never lit, and would ring when the image is aligned for scoring.
        slices = task.get_data_to_cpu("object", as_numpy=True)
        objects.append(slices[:, rim:-rim, rim:-rim].prod(axis=0))
    positions = task.get_data_to_cpu("probe_positions", as_numpy=True)
    np.savez(out_file, epochs=marks, seconds=seconds, objects=objects, positions=positions - rim)


if __name__ == "__main__":
    main(*sys.argv[1:])
