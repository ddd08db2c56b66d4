"""Where the nameless files go that last as long as an opened scan."""

from __future__ import annotations

import tempfile
from pathlib import Path

import platformdirs
import psutil


def scratch_folder() -> Path:
    # The system's own temporary folder is often held in memory.
    try:
        folder = platformdirs.user_cache_path("napari-aitv-ptycho", appauthor=False)
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.gettempdir())
    return folder


def is_in_memory(folder: Path) -> bool:
    """Whether files in this folder take up memory and not disk."""
    folder = folder.resolve()
    mounts = [one for one in psutil.disk_partitions(True) if folder.is_relative_to(one.mountpoint)]
    mounts.sort(key=lambda mount: len(mount.mountpoint))
    return bool(mounts) and mounts[-1].fstype in ("tmpfs", "ramfs")
