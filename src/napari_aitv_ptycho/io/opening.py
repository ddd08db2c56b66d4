"""Opening a scan, whatever its format."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ..errors import ScanError
from ..files import PathLike
from ..prepare import Preparation, prepare_scan
from ..result import is_result_file
from ..scan import Scan
from .assembly import assemble
from .formats import FORMATS
from .record import Format
from .scan_options import ScanOptions
from .source import Source, opened

_USUAL_PREPARATION = Preparation()
# A damaged file of these kinds was meant to be a scan, and deserves the message that says why.
_SCAN_SUFFIXES = (".cxi", ".ptyd")


def open_scan(
    path: PathLike, *, preparation: Preparation | None = _USUAL_PREPARATION, **options: Any
) -> Scan:
    """Open a file or a folder as a lazy scan. What was decided on the way is in `scan.notes`.

    `options` are the fields of `ScanOptions`, which supply what the file lacks or gets wrong.
    With `preparation=None` the patterns are left as the file has them, and none is read.
    Raises `AmbiguousFile` where the user has to choose, and `ScanError` for any other problem.
    """
    chosen = ScanOptions(**options)
    with opened(path) as source:
        format_ = _format_of(source)
        record = format_.read(source, chosen)
        record.notes.insert(0, f"Read {source.path.name} as {format_.name}.")
        scan = assemble(source, record, chosen)
    return scan if preparation is None else prepare_scan(scan, preparation)


def can_open(path: PathLike) -> bool:
    """Whether this looks like a scan, though `open_scan` may need options. Reads no pattern.

    A stack with no sign of positions is declined, since it may be any stack of images.
    """
    try:
        with opened(path) as source:
            return _format_of(source).holds_scan(source)
    except _NotAScan:
        return False
    except Exception:  # Asking must never fail, whatever the file is.
        return str(path).lower().endswith(_SCAN_SUFFIXES) and Path(path).is_file()


class _NotAScan(ScanError):
    pass


def _format_of(source: Source) -> Format:
    if source.hdf5 is not None and is_result_file(source.path):
        raise _NotAScan(f"{source.path} is a result, and not a scan. Open it with Result.load.")
    for format_ in FORMATS:
        if format_.recognises(source):
            return format_
    raise _NotAScan(
        f"{source.path} is in no known format. Open HDF5 (CXI, NeXus, PtyLab, PtyPy, fold_slice, "
        "EMD), EMPAD, MATLAB, npy, npz, zarr, TIFF or a folder of frames. A list of positions "
        "goes in positions_file."
    )
