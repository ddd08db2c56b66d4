from dataclasses import replace

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image
from small_scans import small_scan

from napari_aitv_ptycho import ScanError
from napari_aitv_ptycho.prepare import Preparation, prepare_scan

SCAN = small_scan()[0]
BAD = np.zeros((32, 32), bool)
BAD[6, 9:12] = True


def save_hdf5(path, mask):
    with h5py.File(path, "w") as file:
        file["a/mask"] = mask[None]


@pytest.mark.parametrize(
    ("name", "save", "mask", "good"),
    [
        ("m.npy", np.save, BAD, "0"),
        ("m.npy", np.save, np.where(BAD, np.nan, 1), "1"),
        ("m.tif", tifffile.imwrite, np.uint8(255) * ~BAD, "255"),
        ("m.png", lambda p, m: Image.fromarray(m).convert("RGBA").save(p), ~BAD, "255"),
        ("m.h5", save_hdf5, 0x1000 + 4 * BAD, "0"),
    ],
)
def test_either_way_round_and_the_note_says_which(name, save, mask, good, tmp_path):
    save(tmp_path / name, mask)
    own = np.ones((32, 32), bool)
    own[20, 20] = False
    scan = prepare_scan(
        replace(SCAN, valid_pixels=own), Preparation(mask_file=tmp_path / name, crop=24)
    )
    np.testing.assert_array_equal(scan.valid_pixels, (~BAD & own)[4:28, 4:28])
    assert f"where {good} was taken to mean good" in scan.notes[0]


@pytest.mark.parametrize(("name", "value"), [("good_pixels.npy", 1), ("bad.npy", 0)])
def test_a_name_overrules_the_commoner_value(name, value, tmp_path):
    good = np.hypot(*(np.indices((32, 32)) - 16)) < 10
    np.save(tmp_path / name, np.where(good, value, 1 - value))
    scan = prepare_scan(SCAN, Preparation(mask_file=tmp_path / name))
    np.testing.assert_array_equal(scan.valid_pixels, good)


def test_useless_masks_are_refused(tmp_path):
    for mask, message in ((BAD[:8], r"shape \(8, 32\)"), (BAD | True, "leaves no pixel")):
        np.save(tmp_path / "bad.npy", mask)
        with pytest.raises(ScanError, match=message):
            prepare_scan(SCAN, Preparation(mask_file=tmp_path / "bad.npy"))
