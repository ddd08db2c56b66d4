"""Writing files so that a crash or a full disk never leaves half of one, or loses a whole one."""

from __future__ import annotations

import os
import secrets
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs

from .errors import SaveError

PathLike = str | os.PathLike[str]

# On Windows, a virus scanner or an indexer often holds a new file for a moment.
_PAUSES_S = (0.05, 0.2, 0.5)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` once it is whole and on disk.

    If it cannot take that place, it stays beside it under another name, which `SaveError` gives.
    """
    target = Path(path)
    if not target.parent.is_dir():
        raise SaveError(f"Cannot write {target}: its folder does not exist. Create it first.")
    partial = target.with_name(f".{target.name[:80]}.{secrets.token_hex(4)}.partial")
    try:
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise
    _put_in_place(partial, target)


def _put_in_place(whole: Path, target: Path) -> None:
    for pause_s in (0, *_PAUSES_S):
        time.sleep(pause_s)
        try:
            whole.replace(target)
            return
        except OSError as error:
            cause = error.strerror
    with suppress(OSError):
        whole = whole.rename(_unused_name(target.parent, target))
    raise SaveError(
        f"Cannot replace {target}: {cause}. Another program may have it open. The new file is "
        f"kept as {whole}.",
        whole,
    )


def save_or_keep(path: PathLike, write: Callable[[Path], object]) -> None:
    """Have `write` make the file `path`. If the disk fails, keep it in another folder."""
    try:
        with replacing(path) as partial:
            write(partial)
    except SaveError:
        raise
    except OSError as error:
        problem = f"Cannot write {path}: {error.strerror or error}."
        for folder in refuges():
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                kept = _unused_name(folder, Path(path))
                with replacing(kept) as partial:
                    write(partial)
                break
        else:
            raise SaveError(f"{problem} No other folder has room. Free some space.") from error
        raise SaveError(f"{problem} It is kept as {kept}: move it from there.", kept) from error


def refuges() -> list[Path]:
    """Folders that may be on other disks, the most lasting first."""
    own = platformdirs.user_data_path("napari-aitv-ptycho", appauthor=False)
    folders = [own]
    for find in (Path.cwd, tempfile.gettempdir):
        with suppress(OSError):
            folders.append(Path(find()))
    return folders


def _unused_name(folder: Path, like: Path) -> Path:
    return folder / f"{like.stem[:80]}-kept-{secrets.token_hex(3)}{like.suffix}"
