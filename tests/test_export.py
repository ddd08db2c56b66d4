import csv
import runpy
from dataclasses import replace
from itertools import islice
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from napari_aitv_ptycho import Control, Geometry, Result, Settings, iterate, open_scan
from napari_aitv_ptycho.export import (
    call_code,
    python_script,
    run_code,
    save_history,
    save_ome_tiff,
    save_positions,
)
from napari_aitv_ptycho.export.terms import term_pictures
from napari_aitv_ptycho.optics.estimate import ProbeVariation
from napari_aitv_ptycho.optics.simulation import Simulation, chip_picture, simulate


def made_up_result(modes=2, geometry=None):
    rng = np.random.default_rng(0)
    obj, probe = (
        (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)
        for shape in ((9, 4), (modes, 3, 4))
    )
    history = {"misfit": np.array([1 / 3, 1e-9]), "seconds": np.array([2.0, 1.5])}
    return Result(obj, probe, np.zeros((1, 2)), history, Settings(), geometry=geometry)


@pytest.mark.parametrize("modes", [1, 3])
def test_ome_tiff_has_both_parts_and_the_pixel_size(tmp_path, modes):
    result = made_up_result(modes, Geometry(pixel_m=(2e-8, 5e-10)))
    save_ome_tiff(result, tmp_path / "out.ome.tif")
    with tifffile.TiffFile(tmp_path / "out.ome.tif") as tiff:
        obj, probe = (series.asarray() for series in tiff.series)
        pixels = ElementTree.fromstring(tiff.ome_metadata).find("{*}Image/{*}Pixels").attrib
    np.testing.assert_allclose(obj[0] * np.exp(1j * obj[1]), result.object, atol=1e-6)
    np.testing.assert_array_equal(probe.reshape(modes, 2, 3, 4)[:, 0], abs(result.probe))
    sizes = [float(pixels[f"PhysicalSize{axis}"]) for axis in "YX"]
    assert (sizes, pixels["PhysicalSizeXUnit"]) == (pytest.approx([20, 0.5]), "nm")


def test_ome_tiff_claims_no_size_without_a_geometry(tmp_path):
    save_ome_tiff(made_up_result(), tmp_path / "out.ome.tif")
    assert "PhysicalSize" not in tifffile.tiffcomment(tmp_path / "out.ome.tif")


def test_the_history_keeps_every_digit(tmp_path):
    save_history(made_up_result(), tmp_path / "history.csv")
    with (tmp_path / "history.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(row["epoch"], float(row["misfit"])) for row in rows] == [("1", 1 / 3), ("2", 1e-9)]


@pytest.fixture
def with_every_term():
    rng = np.random.default_rng(1)
    result = made_up_result(2, Geometry(pixel_m=(2e-8, 1e-8), wavelength_m=1e-10))
    positions = np.argwhere(np.ones((4, 5))) * 1.5
    per_pattern = (rng.normal(size=shape) for shape in ((20, 2), 20, (20, 3)))
    return replace(
        result,
        positions=positions,
        settings=Settings(slices=3, slice_spacing_m=2.5e-6),
        slices=np.stack([result.object * 1j**number for number in range(3)]),
        flux=1 + positions[:, 1] / 30,
        background=rng.random((3, 4), np.float32),
        probe_variation=ProbeVariation(*per_pattern, np.stack([result.probe] * 3)),
        scan_positions=positions + 7,
    )


def test_ome_tiff_has_the_slices_along_z_and_the_other_terms(tmp_path, with_every_term):
    result = with_every_term
    save_ome_tiff(result, tmp_path / "out.ome.tif")
    with tifffile.TiffFile(tmp_path / "out.ome.tif") as tiff:
        images = {series.name: series.asarray() for series in tiff.series}
        xml = ElementTree.fromstring(tiff.ome_metadata)
    slices = images["slices"]
    np.testing.assert_allclose(slices[:, 0] * np.exp(1j * slices[:, 1]), result.slices, atol=1e-6)
    np.testing.assert_array_equal(images["background"], result.background)
    np.testing.assert_array_equal(images["probe components"][2, :, 0], abs(result.probe))
    pixels = xml.find("{*}Image[@Name='slices']/{*}Pixels").attrib
    assert (pixels["SizeZ"], float(pixels["PhysicalSizeZ"])) == ("3", pytest.approx(2500))


def test_the_positions_table_has_what_was_fitted_and_no_more(tmp_path, with_every_term):
    result, variation = with_every_term, with_every_term.probe_variation
    save_positions(result, tmp_path / "all.csv")
    table = np.genfromtxt(tmp_path / "all.csv", delimiter=",", names=True)
    for column, values in {
        "pattern": np.arange(20),
        "column_px": result.positions[:, 1],
        "row_m": result.positions[:, 0] * 2e-8,
        "given_row_px": result.scan_positions[:, 0],
        "flux": result.flux,
        "beam_column_detector_px": variation.tilts[:, 1],
        "defocus_m": variation.focus * 2e-6,
        "weight_3": variation.weights[:, 2],
    }.items():
        np.testing.assert_allclose(table[column], values, rtol=1e-12)
    save_positions(made_up_result(), tmp_path / "plain.csv")
    assert (tmp_path / "plain.csv").read_text().split() == ["pattern,row_px,column_px", "0,0.0,0.0"]


@pytest.mark.parametrize("squeeze", [(1, 1), (0, 1)], ids=["raster", "line"])
def test_a_map_puts_each_value_at_its_position(with_every_term, squeeze):
    result = replace(with_every_term, positions=with_every_term.positions * squeeze)
    flux = term_pictures(result)["flux"]
    middle = flux.values[len(flux.values) // 2]
    np.testing.assert_allclose(middle[[0, 24, 48, 71, 95]], [1, 1.05, 1.1, 1.15, 1.2], rtol=1e-6)
    assert (flux.limits, flux.caption) == (pytest.approx((1, 1.2)), "Flux\n±9.1%")


@given(st.text(), st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=60))
def test_values_stay_values_in_a_script(text, numbers):
    names = {}
    lines = [call_code("a = dict", value=text * 9), call_code("b = dict", value=numbers)]
    exec(python_script(lines), names)
    assert (names["a"]["value"], names["b"]["value"]) == (text * 9, numbers)


@pytest.mark.parametrize(("changes", "last"), [({}, 4), ({0: 3.0}, 4), ({1: 0.0, 2: 80.0}, 3)])
def test_a_script_repeats_a_run(tmp_path, changes, last):
    metal = chip_picture((40, 40))
    made, _ = simulate(1 - metal / 2, metal, Simulation(frame_size=16, step_px=4))
    path = tmp_path / "d'été; import os #.npz"
    np.savez(path, patterns=made.patterns, positions_row_col_px=made.positions)
    settings, control = Settings(epochs=4, alpha=0.5), Control()
    epochs = iterate(open_scan(path), settings, control=control)
    for done in range(last):
        if done in changes:
            control.set_weight(changes[done])
        (result,) = islice(epochs, 1)
    epochs.close()

    lines = [call_code("scan = open_scan", repr(str(path))), *run_code(settings, result)]
    (tmp_path / "repeat.py").write_text(python_script(lines), encoding="utf-8")
    repeated = runpy.run_path(str(tmp_path / "repeat.py"))["result"]
    np.testing.assert_array_equal(repeated.object, result.object)
