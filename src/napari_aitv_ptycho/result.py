"""A reconstruction after some epoch, and its CXI file."""

from __future__ import annotations

import json
from dataclasses import KW_ONLY, asdict, dataclass
from pathlib import Path

import h5py
import numpy as np

from .errors import ScanError
from .files import PathLike, replacing
from .geometry import Geometry
from .settings import Settings

FORMAT_VERSION = 1
_PROGRAM = "napari-aitv-ptycho"
_PROCESS = "entry_1/process_1"


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The state of a run after an epoch. Its arrays are its own: later epochs leave them alone.

    Attributes
    ----------
    object
        The complex image.
    probe
        `(modes, h, w)`. Recovered modes are orthogonal, strongest first.
    positions
        `(N, 2)`, each window's first pixel in `object`.
    history
        An array for each quantity, with a value an epoch.
    settings
        The settings, with the values that "auto" chose. Passing them back repeats the run.
    """

    object: np.ndarray
    probe: np.ndarray
    positions: np.ndarray
    history: dict[str, np.ndarray]
    settings: Settings
    _: KW_ONLY
    geometry: Geometry | None = None

    def __repr__(self) -> str:
        return "<Result of {} x {} after {} epochs>".format(*self.object.shape, self.epoch)

    @property
    def epoch(self) -> int:
        """Epochs done, counting from 1."""
        return len(self.history.get("seconds", ()))

    @property
    def mode_powers(self) -> np.ndarray:
        """Each probe mode's share of the power."""
        powers = (np.abs(self.probe) ** 2).sum(axis=(1, 2), dtype=np.float64)
        return powers / powers.sum()

    def save(self, path: PathLike) -> None:
        """Write a CXI file. A file of that name is replaced only once the new one is whole."""
        with replacing(path) as partial, h5py.File(partial, "w") as file:
            write_result(file, self)

    @classmethod
    def load(cls, path: PathLike) -> Result:
        """Read a file that `save` wrote."""
        if not Path(path).is_file():
            raise ScanError(f"There is no file {path}. Check the path.")
        try:
            with h5py.File(path, "r") as file:
                return read_result(file)
        except (OSError, KeyError) as error:
            raise ScanError(
                f"{path} is damaged or is not a result ({error}). Copy or save it again."
            ) from None


def is_result_file(path: PathLike) -> bool:
    try:
        with h5py.File(path, "r") as file:
            return _holds_result(file)
    except OSError:
        return False


def _holds_result(file: h5py.File) -> bool:
    return _PROCESS in file and file[_PROCESS].attrs.get("program") == _PROGRAM


def write_result(file: h5py.File, result: Result) -> None:
    file["cxi_version"] = 160
    pixel_m = result.geometry and result.geometry.pixel_m
    for name, title in (("image_1", "object"), ("image_2", "probe")):
        image = file.create_group(f"entry_1/{name}")
        image["data"], image["title"] = getattr(result, title), title
        image["data_space"] = "real"
        if pixel_m:
            image["y_pixel_size"], image["x_pixel_size"] = pixel_m
    file["entry_1/data_1/data"] = h5py.SoftLink("/entry_1/image_1/data")
    process = file.create_group(_PROCESS)
    process.attrs.update(program=_PROGRAM, format_version=FORMAT_VERSION)
    process["positions"] = result.positions
    process["settings"] = result.settings.model_dump_json()
    process["geometry"] = json.dumps(result.geometry and asdict(result.geometry), default=float)
    history = process.create_group("history", track_order=True)
    for name, values in result.history.items():
        history[name] = values


def read_result(file: h5py.File) -> Result:
    if not _holds_result(file):
        raise ScanError(f"{file.filename} holds no result of {_PROGRAM}. Scans need open_scan.")
    process = file[_PROCESS]
    version = process.attrs["format_version"]
    if version > FORMAT_VERSION:
        raise ScanError(
            f"{file.filename} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade {_PROGRAM}."
        )
    geometry = json.loads(process["geometry"][()])
    return Result(
        file["entry_1/image_1/data"][()],
        file["entry_1/image_2/data"][()],
        process["positions"][()],
        {name: values[()] for name, values in process["history"].items()},
        Settings(**json.loads(process["settings"][()])),
        geometry=geometry and Geometry(**geometry),
    )
