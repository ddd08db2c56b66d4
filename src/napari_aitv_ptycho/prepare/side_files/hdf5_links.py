"""Opening HDF5 files and following their links, so that missing data is never read as zeros."""

from __future__ import annotations

import posixpath
from pathlib import Path, PureWindowsPath
from typing import Any

import h5py
import hdf5plugin  # noqa: F401  Registers bitshuffle, LZ4, Blosc and Zstandard with h5py.

from ...errors import ScanError

_MOST_NESTING = 8


def open_hdf5(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if "truncated" in str(error):
            problem = (
                f"is truncated at {path.stat().st_size:,} bytes, so none of its datasets can be "
                "read. Copy it again, or wait until it is written"
            )
        elif "lock" in str(error) or "already open" in str(error):
            problem = "is locked by a program that is writing it. Close it there, or open a copy"
        else:
            problem = f"cannot be opened as HDF5 ({error}). Check the path, or copy it again"
        raise ScanError(f"{path} {problem}.") from None


def aliases(path: Path) -> list[Path]:
    """`path`, and its target if it is a symbolic link. Its companions may lie beside either."""
    return [path, path.resolve()] if path.is_symlink() else [path]


def node_at(file: h5py.Group, name: str) -> Any:
    """The group or dataset of this name, or None. A link that leads nowhere raises."""
    node = file
    for part in filter(None, name.split("/")):
        node = followed(node, part) if isinstance(node, h5py.Group) else None
    return node


def followed(group: h5py.Group, name: str) -> Any:
    """A group's member, or None. A link that leads nowhere raises."""
    link = group.get(name, getlink=True)
    try:
        return None if link is None else group[name]
    except (KeyError, OSError, RuntimeError):
        holder = Path(group.file.filename)
        what = f"{posixpath.join(group.name, name)} in {holder}"
    if isinstance(link, h5py.ExternalLink):
        if (node := _moved_target(group, link)) is not None:
            return node
        raise ScanError(
            f"{what} links to {link.path} in {link.filename}, which is missing or damaged. "
            f"Put a whole copy of that file in {holder.parent}."
        )
    if isinstance(link, h5py.SoftLink):
        raise ScanError(f"{what} links to {link.path}, which is missing. Export the file again.")
    raise ScanError(f"{what} is damaged. Copy the file again.")


def _moved_target(group: h5py.Group, link: h5py.ExternalLink) -> Any:
    """The link's target in a file of that name beside the holder. HDF5 does not look there."""
    name, holder = _base_name(link.filename), Path(group.file.filename)
    moved = next((path for path in _beside(holder, name) if not path.samefile(holder)), None)
    if moved is None:
        return None
    links = (group.get(member, getlink=True) for member in group)
    paths = {other.filename for other in links if isinstance(other, h5py.ExternalLink)}
    if sum(_base_name(path) == name for path in paths) > 1:
        return None  # One file cannot stand for both a/data.h5 and b/data.h5.
    return open_hdf5(moved).get(link.path)


def _base_name(path: str) -> str:
    return PureWindowsPath(path).name


def _beside(holder: Path, name: str) -> list[Path]:
    return [path for alias in aliases(holder) if (path := alias.parent / name).is_file()]


def checked_sources(dataset: h5py.Dataset, what: str, depth: int = 0) -> dict[Path, bool]:
    """The files that a virtual dataset draws on, and whether its part in each is compressed.

    Raises unless all of `dataset` can be read.
    """
    _check_filters(dataset, what)
    if not dataset.is_virtual:
        return {}
    if depth > _MOST_NESTING:
        raise ScanError(f"{what} is a virtual dataset that draws on itself. Export it again.")
    lengths: dict[tuple[str, str], int] = {}
    for part in dataset.virtual_sources():
        if "%b" not in part.file_name + part.dset_name:  # A series ends at its first missing file.
            key = part.file_name.replace("%%", "%"), part.dset_name.replace("%%", "%")
            lengths[key] = max(lengths.get(key, 0), _values_drawn(part.vspace))
    paths: dict[Path, bool] = {}
    for (name, inner), length in lengths.items():
        path = _source_file(Path(dataset.file.filename), name, what)
        with open_hdf5(path) as file:
            part = file.get(inner)
            if not isinstance(part, h5py.Dataset) or part.size < length:
                raise ScanError(
                    f"{what} takes its data from {inner} in {path}, which is missing or cut "
                    "short. Restore that file."
                )
            paths[path] = paths.get(path, False) or part.id.get_create_plist().get_nfilters() > 0
            paths |= checked_sources(part, f"{inner} in {path}", depth + 1)
    return paths


def _values_drawn(selection: Any) -> int:
    try:
        return max(selection.get_select_npoints(), 0) % 2**62
    except (RuntimeError, ValueError):  # An unlimited selection takes what there is.
        return 0


def _source_file(holder: Path, name: str, what: str) -> Path:
    """Where HDF5 will find a source. It reads one that it does not find as the fill value."""
    if name == ".":
        return holder
    found = _beside(holder, name)
    if Path(name).is_absolute():
        found += _beside(holder, Path(name).name)
    if found:
        return found[0]
    wanted = holder.parent / (Path(name).name if Path(name).is_absolute() else name)
    moved = _beside(holder, _base_name(name))
    fix = f"Move {moved[0]} to {wanted}" if moved else f"Put that file at {wanted}"
    raise ScanError(f"{what} is a virtual dataset whose source {name} is missing. {fix}.")


def _check_filters(dataset: h5py.Dataset, what: str) -> None:
    properties = dataset.id.get_create_plist()
    for index in range(properties.get_nfilters()):
        code, _, _, name = properties.get_filter(index)
        if h5py.h5z.filter_avail(code) or not dataset.size:
            continue
        try:
            dataset[(0,) * dataset.ndim]  # An optional filter may never have been applied.
        except OSError:
            title = f" ({name.decode(errors='replace')})" if name else ""
            raise ScanError(
                f"{what} is compressed with HDF5 filter {code}{title}, which is not installed. "
                "Upgrade hdf5plugin, or set HDF5_PLUGIN_PATH to the folder of that filter."
            ) from None
