import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from scipy import ndimage
from small_scans import small_scan

from napari_aitv_ptycho import Scan, ScanWarning, open_scan
from napari_aitv_ptycho.frames import dead_values
from napari_aitv_ptycho.optics.forward import diffract
from napari_aitv_ptycho.prepare import prepare_scan
from napari_aitv_ptycho.prepare.damage import Census, find_damage

SCAN, TRUTH = small_scan((100, 100), path="jittered")
LEVEL = float(np.quantile(SCAN.patterns, 0.997).round())


def census_of(patterns, numbers=None, valid=True):
    census = Census.empty(len(patterns), patterns.shape[1:])
    numbers = np.arange(len(patterns)) if numbers is None else numbers
    for block in np.array_split(numbers, 3):
        dead = dead_values(patterns[block]) | np.logical_not(valid)
        census.add(block, np.where(dead, 0, patterns[block]), dead)
    return census


def damage_in(patterns, positions=SCAN.positions, valid=True):
    return find_damage(census_of(np.asarray(patterns, np.float32), valid=valid), positions)


# Where, the new value, and words of the finding.
FAULTS = {
    "clipped": (SCAN.patterns > LEVEL, LEVEL, "clipped at"),
    "bright": ([40, 41], SCAN.patterns[[40, 41]] * 12, "brighter"),
    "garbage": ([70], np.random.default_rng(0).uniform(0, 4e9, (32, 32)), "noise"),
    "blank": ([0, *range(100, 140)], 0, "blank"),
    "hot": (np.s_[:, 3:6, 24:26], 3e5, "6 hot pixels"),
    "gap": (np.s_[:, 19:21], 0, "rows 19, 20"),
}


@pytest.mark.parametrize(
    "kinds", [*zip(FAULTS), *itertools.combinations(FAULTS, 2), tuple(FAULTS)], ids="+".join
)
def test_each_fault_is_found_alone_and_beside_others(kinds):
    patterns, frames, pixels = SCAN.patterns.astype(np.float32), [], np.zeros((32, 32), bool)
    for where, value, _ in map(FAULTS.get, kinds):
        patterns[where] = value
        if isinstance(where, list):
            frames += where
        elif isinstance(where, tuple):
            pixels[where[1:]] = True
    found = damage_in(patterns)
    assert found
    assert found.frames.tolist() == sorted(frames)
    np.testing.assert_array_equal(found.pixels, pixels)
    assert found.clip_level == (LEVEL if "clipped" in kinds else None)
    assert len(found.findings) == len(kinds)
    assert all(FAULTS[kind][2] in " ".join(found.findings) for kind in kinds)
    # Preparing comes first, and must not take any of these for the beam.
    assert "Moved" not in " ".join(prepare_scan(replace(SCAN, patterns=patterns)).notes)


def test_noise_in_place_of_a_pattern_or_of_a_lost_beam():
    rng, patterns = np.random.default_rng(0), SCAN.patterns.copy()
    patterns[9], patterns[30] = rng.poisson(patterns.mean(), (32, 32)), rng.normal(0, 3, (32, 32))
    valid = np.indices((32, 32))[0] != 5
    assert damage_in(patterns, valid=valid).frames.tolist() == [9, 30]


def test_dead_pixels_and_a_hot_cluster_that_flickers():
    patterns = SCAN.patterns.copy()
    patterns[:, 14:16, 11] = 0
    patterns[:, 1:3, 5:7] += np.random.default_rng(0).poisson(9000, (len(patterns), 2, 2))
    found = np.argwhere(damage_in(patterns).pixels).tolist()
    assert found == [[1, 5], [1, 6], [2, 5], [2, 6], [14, 11], [15, 11]]


def test_a_direct_beam_that_alone_is_clipped():
    patterns = diffract(TRUTH, np.ones((32, 32)) * 30, SCAN.positions.round())
    level = patterns[:, 16, 16].min().round() - 999
    found = damage_in(np.random.default_rng(0).poisson(patterns).clip(max=level))
    assert (found.clip_level, found.pixels.any()) == (level, False)


def test_pixels_that_are_masked_already_are_not_found_again():
    valid = np.ones((32, 32), bool)
    valid[:, 20] = valid[14, 12] = False
    assert damage_in(SCAN.patterns, valid=valid).findings == ()


def opaque_film(seed):
    holes = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=TRUTH.shape), 8)
    return (holes > np.quantile(holes, 0.5 + 0.15 * seed)).astype(complex)


def crystal():
    rows, columns = np.indices(TRUTH.shape) * 2 * np.pi / 4
    return np.exp(0.8j * (np.cos(rows) + np.cos(columns)))


def speck():
    return np.where(np.hypot(*(np.indices(TRUTH.shape) - 30)) < 9, 0.5, 1).astype(complex)


OBJECTS = {"chip": TRUTH, "vacuum": TRUTH**0, "crystal": crystal(), "speck": speck()}
OBJECTS |= {f"film {seed}": opaque_film(seed) for seed in range(4)}
PROBES = {
    model: small_scan(probe_model=model)[0].probe for model in ("zone_plate", "pinhole", "electron")
}
PROBES |= {"focus": small_scan(probe_diameter_px=3, probe_model="electron")[0].probe}
PROBES |= {"plane wave": np.ones((32, 32))}


@pytest.mark.parametrize("sample", OBJECTS)
@pytest.mark.parametrize("beam", PROBES)
def test_ordinary_scans_have_no_damage(beam, sample):
    rng, probe = np.random.default_rng(0), PROBES[beam] / np.linalg.norm(PROBES[beam])
    positions = (SCAN.positions / 4 + 15 if beam == "focus" else SCAN.positions).round()
    clean = diffract(OBJECTS[sample], probe, positions)
    flicker = rng.uniform(0.6, 1.4, (len(clean), 1, 1))
    for patterns in (
        clean,
        *(rng.poisson(photons * clean) for photons in (3, 300, 1e6)),
        rng.poisson(1e5 * clean * flicker + 5),
        20 * rng.poisson(1e4 * clean) + rng.normal(0, 6, clean.shape).round(),
    ):
        found = damage_in(patterns, positions)
        assert found.findings == ()
        assert not found


def test_frames_scaled_to_their_own_maximum_are_not_called_clipped():
    scaled = (SCAN.patterns / SCAN.patterns.max(axis=(1, 2), keepdims=True) * 255).round()
    found = damage_in(scaled)
    assert not found
    assert "scaled to its own maximum" in found.findings[0]
    assert prepare_scan(replace(SCAN, patterns=scaled)).notes == ()


@pytest.mark.parametrize(
    "name", ["tike/siemens-star-small.npz.bz2", "ptylab/usaf_speckle.hdf5"], ids=["star", "usaf"]
)
def test_measured_scans_are_sound(name, measured_data):
    scan = open_scan(measured_data / name)
    valid = True if scan.valid_pixels is None else scan.valid_pixels
    assert not damage_in(scan.patterns, scan.positions, valid)


def test_the_censuses_of_tiles_add_up():
    patterns = SCAN.patterns.astype(np.uint16)
    patterns[50], patterns[:, 3:6, 24:26] = 0, 60000
    tiles = np.array_split(np.argsort(SCAN.positions[:, 1]), 3)
    parts = [pickle.loads(pickle.dumps(census_of(patterns, tile))) for tile in tiles]
    found = find_damage(Census.merged(parts), SCAN.positions)
    assert found.findings == damage_in(patterns).findings
    assert found.frames.tolist() == [50]
    assert parts[0].seen.sum() == len(tiles[0])


@pytest.mark.parametrize("away", [(0, 150), (-3e6, 2e6)])
def test_stray_positions(away):
    positions = SCAN.positions.copy()
    positions[[7, 90]] += away
    found = damage_in(SCAN.patterns, positions)
    assert found.strays.tolist() == found.frames.tolist() == [7, 90]
    scan = replace(SCAN, positions=positions, monitor=np.arange(len(SCAN)))
    if away == (0, 150):
        assert len(prepare_scan(scan)) == len(scan)
        return
    with pytest.warns(ScanWarning, match="Dropped 2 frames with a position far .*: 7, 90"):
        kept = prepare_scan(scan)
    np.testing.assert_array_equal(kept.positions, SCAN.positions[kept.monitor.astype(int)])
    assert len(kept) == len(scan) - 2


def test_no_path_of_a_scan_has_strays():
    rng, grid = np.random.default_rng(0), np.indices((4, 200)).reshape(2, -1).T
    for positions in (
        grid * (20, 0.3),
        grid * (20, 0.3) @ [[0.8, 0.6], [-0.6, 0.8]],
        grid[:200] * 30.0,
        rng.normal(0, 12, (800, 2)),
        np.vstack([SCAN.positions, SCAN.positions[:60] + 400]),
    ):
        scan = Scan(np.ones((len(positions), 32, 32)), positions)
        assert not len(find_damage(census_of(scan.patterns), positions).strays)


@given(
    hnp.arrays(
        np.float32,
        st.tuples(st.integers(1, 20), st.integers(2, 12), st.integers(2, 12)),
        elements=st.floats(width=32),
    )
)
@pytest.mark.filterwarnings("error")
def test_any_stack_is_judged(patterns):
    found = damage_in(patterns, SCAN.positions[: len(patterns)])
    assert set(found.frames) <= set(range(len(patterns)))
    assert found.pixels.shape == patterns.shape[1:]
    assert found.findings or not found
