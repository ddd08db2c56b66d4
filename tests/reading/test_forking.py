"""A forked process inherits open scratch files, and with them its parent's file pointers."""

import multiprocessing

import numpy as np
import pytest

from napari_aitv_ptycho.io import unpacking


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.parametrize("child", ["reads", "releases"])
def test_a_forked_process_does_not_disturb_a_read(child, tmp_path, monkeypatch):
    monkeypatch.setattr(unpacking, "scratch_folder", lambda: tmp_path)
    monkeypatch.setattr(unpacking, "_MOST_BYTES_IN_MEMORY", 16)
    monkeypatch.setattr(unpacking, "_LEAST_FREE_BYTES", 0)
    stream = np.random.default_rng(0).bytes(2**20)
    unpacked = unpacking.Unpacked(tmp_path / "a.npy.gz", lambda path: [stream])

    def read():
        with unpacked.opened() as file:
            assert file.read() == stream

    process = multiprocessing.get_context("fork").Process(
        target=read if child == "reads" else unpacked.__del__, daemon=True
    )
    with unpacked.opened() as file:
        start = file.read(100)
        process.start()
        process.join(30)
        is_whole = start + file.read() == stream
    assert process.exitcode == 0
    assert is_whole
