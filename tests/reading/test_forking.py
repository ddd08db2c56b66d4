"""A forked process inherits open scratch files, and with them its parent's file pointers.

Each case runs in an interpreter of its own: a fork of the one that holds Qt, dask and the threads
of OpenBLAS can deadlock it.
"""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import os, random, signal, sys, threading
from pathlib import Path
from napari_aitv_ptycho.io import unpacking

child, folder = sys.argv[1], Path(sys.argv[2])
unpacking.scratch_folder = lambda: folder
unpacking._MOST_BYTES_IN_MEMORY, unpacking._LEAST_FREE_BYTES = 16, 0
stream = random.Random(0).randbytes(2**20)
unpacked = unpacking.Unpacked(folder / "a.npy.gz", lambda path: [stream])
is_amid, has_forked, parts = threading.Event(), threading.Event(), []

def read_slowly():
    with unpacked.opened() as file:
        parts.append(file.read(100))
        is_amid.set()
        has_forked.wait()
        parts.append(file.read())

reader = threading.Thread(target=read_slowly)
reader.start()
is_amid.wait()
if os.fork() == 0:
    signal.alarm(20)
    if child == "releases":
        unpacked.__del__()
        os._exit(0)
    with unpacked.opened() as file:
        os._exit(file.read() != stream)
status = os.wait()[1]
has_forked.set()
reader.join()
assert status == 0, f"The child ended with status {status}."
assert b"".join(parts) == stream, "The parent read other bytes."
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("child", ["reads", "releases"])
def test_a_fork_amid_a_read_disturbs_neither_process(child, tmp_path):
    command = [sys.executable, "-c", SCRIPT, child, tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
