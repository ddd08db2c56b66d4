"""Reading text as people and their programs save it."""

from __future__ import annotations

from pathlib import Path

from .errors import ScanError
from .files import PathLike


def read_text(path: PathLike) -> str:
    """A text file's content, in the encoding that its byte-order mark or its bytes imply."""
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise ScanError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if raw[:4] in (b"\xff\xfe\0\0", b"\0\0\xfe\xff"):
        encoding = "utf-32"
    elif raw[:2] in (b"\xff\xfe", b"\xfe\xff"):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
