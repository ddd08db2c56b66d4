"""Whatever is done to a file, opening it gives a scan or a ScanError, in little memory."""

import bz2
import shutil
import tracemalloc
import warnings
from contextlib import suppress

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
import zarr
from electron_files import write_movie, write_raw_mib
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from napari_aitv_ptycho import ScanError, open_scan
from napari_aitv_ptycho.io import can_open
from napari_aitv_ptycho.recipe import Recipe

FRAMES = np.random.default_rng(0).integers(0, 60, (12, 8, 16), np.uint16)
POSITIONS = np.indices((3, 4)).reshape(2, -1).T * 2.0
RASTER = {"raster_step_px": 2, "raster_shape": (3, 4)}
XML = """<root><raw_file filename="s.raw"/><pix_x>2</pix_x><pix_y>2</pix_y><scan_size>1</scan_size>
<iom_measurements><high_voltage>3e5</high_voltage><nominal_camera_length>0.5</nominal_camera_length>
<optics.get_full_scan_field_of_view>[6e-10, 6e-10]</optics.get_full_scan_field_of_view>
</iom_measurements></root>"""
# The file that is mangled, the file that is opened, and the options that it needs.
CASES = {
    "a.npy": ("a.npy", RASTER),
    "a.npz": ("a.npz", {}),
    "a.npz.bz2": ("a.npz.bz2", {}),
    "a.mat": ("a.mat", {}),
    "packed.mat": ("packed.mat", {}),
    "a.tif": ("a.tif", RASTER),
    "a.zip": ("a.zip", RASTER),
    "a.mib": ("a.mib", RASTER),
    "a.hdr": ("a.mib", RASTER),
    "s.xml": ("s.xml", {}),
    "pictures/0.png": ("pictures", RASTER),
    "20250304_00017_movie.mrc": ("20250304_00017_movie.mrc", {}),
    "20250304_00017_info.txt": ("20250304_00017_movie.mrc", {}),
    "columns.csv": ("a.npy", {"positions_file": "columns.csv"}),
    "rows.txt": ("a.npy", {"positions_file": "rows.txt", "positions_unit": "px"}),
    "a.toml": ("a.toml", {}),
}
PIECES = [b"", b"\0", b"\xff\xff\xff\x7f", b"9" * 12, b"-", b"1e999", b"nan", b"\n", b",", b'"']
EDITS = st.lists(
    st.tuples(
        # Headers are at the start, and an archive's index is at the end.
        st.integers(-120, 260) | st.integers(0, 10**5),
        st.sampled_from(PIECES) | st.binary(max_size=4),
        st.sampled_from(["overwrite", "overwrite", "insert", "cut"]),
    ),
    min_size=1,
    max_size=3,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    at = tmp_path_factory.mktemp("whole")
    np.save(at / "a.npy", FRAMES)
    np.savez_compressed(at / "a.npz", data=FRAMES, positions=POSITIONS)
    (at / "a.npz.bz2").write_bytes(bz2.compress((at / "a.npz").read_bytes()))
    cells = np.empty(12, object)
    cells[:] = list(FRAMES)
    variables = {"p": {"positions": POSITIONS, "probe": FRAMES[0] + 1j}, "dp": cells}
    scipy.io.savemat(at / "a.mat", variables)
    scipy.io.savemat(at / "packed.mat", variables, do_compression=True)
    tifffile.imwrite(at / "a.tif", FRAMES, compression="zlib")
    zarr.save(at / "store", FRAMES)
    shutil.make_archive(at / "a", "zip", at / "store")
    write_raw_mib(at / "a.mib", np.tile(FRAMES, 4), 6)
    (at / "a.hdr").write_text("HDR,\nScanX:\t4\nEnd\t")
    np.ones((4, 130, 128), "<f4").tofile(at / "s.raw")
    (at / "s.xml").write_text(XML)
    (at / "pictures").mkdir()
    for n, frame in enumerate(FRAMES.astype(np.uint8)):
        Image.fromarray(frame).convert("RGB").save(at / "pictures" / f"{n}.png")
    write_movie(at, FRAMES)
    table = np.column_stack([np.arange(12), POSITIONS, np.ones(12)])
    np.savetxt(at / "columns.csv", table, "%g", ";", header="frame;z (px);x (px);I0")
    np.savetxt(at / "rows.txt", POSITIONS.T, "%.1f")
    Recipe().save(at / "a.toml")
    return at


def load(path, options):
    if path.suffix == ".toml":
        return Recipe.load(path)
    if name := options.get("positions_file"):
        options = options | {"positions_file": path.with_name(name)}
    can_open(path)
    return np.asarray(open_scan(path, **options).patterns)


def assert_loads_or_is_refused(path, options):
    tracemalloc.start()
    try:
        with suppress(ScanError), warnings.catch_warnings(action="ignore"):
            load(path, options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 100e6


def test_the_files_open_while_they_are_whole(folder):
    for name, options in CASES.values():
        assert load(folder / name, options) is not None


@pytest.mark.parametrize("name", CASES)
@settings(max_examples=10)
@given(edits=EDITS)
def test_mangled_bytes(name, edits, folder):
    whole = (folder / name).read_bytes()
    mangled = bytearray(whole)
    for place, piece, how in edits:
        at = place % max(len(mangled), 1)
        mangled[at : {"overwrite": at + max(len(piece), 1), "insert": at, "cut": None}[how]] = piece
    (folder / name).write_bytes(mangled)
    try:
        assert_loads_or_is_refused(folder / CASES[name][0], CASES[name][1])
    finally:
        (folder / name).write_bytes(whole)


ODD_VALUES = [
    *(0, -1, np.nan, np.inf, 1e300, 1e-300, 2j, True, "text", h5py.Empty("f4")),
    *(np.zeros(0), np.ones(3), np.ones((2, 3)), np.full((12, 3), np.nan), np.ones((1,) * 6)),
    *(np.zeros((12, 16, 16), "S1"), h5py.SoftLink("/"), h5py.ExternalLink("gone.h5", "/")),
    *({"shape": (10**12,)}, {"shape": (10**10, 16, 16)}, {"shape": (12, 10**6, 10**6)}),
]


@pytest.mark.parametrize("name", ["cdtools.cxi", "ptylab.hdf5", "py4dstem.emd"])
@settings(max_examples=15)
@given(data=st.data())
def test_any_value_in_any_dataset(name, data, owners, tmp_path_factory):
    path = shutil.copy(owners / name, tmp_path_factory.mktemp("odd") / "a.h5")
    with h5py.File(path, "r+") as file:
        names = []
        file.visit(names.append)
        key, value = data.draw(st.sampled_from(names)), data.draw(st.sampled_from(ODD_VALUES))
        del file[key]
        if isinstance(value, dict):
            file.create_dataset(key, dtype="f4", chunks=True, **value)
        else:
            file[key] = value
    assert_loads_or_is_refused(path, {})
