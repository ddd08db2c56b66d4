"""Reading text as people and their programs save it."""

from __future__ import annotations

import math
import re
from pathlib import Path

from .errors import ScanError
from .files import PathLike

_MOST_BYTES = 256 * 2**20


def read_text(path: PathLike, *, guess_code_page: bool = True) -> str:
    """A text file's content, in the encoding that its byte-order mark or its bytes imply.

    Bytes that are not Unicode are taken as Windows-1252. Without `guess_code_page` they become
    U+FFFD, for a caller to whom a wrong letter would matter.
    """
    try:
        if Path(path).stat().st_size > _MOST_BYTES:
            raise ScanError(
                f"{path} is too large to be the text file that is meant. Check the path."
            )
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
        is_8_bit = encoding == "utf-8-sig"
        text = raw.decode("cp1252" if is_8_bit and guess_code_page else encoding, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")


def number_in(text: str, what: str) -> float:
    """The one number in an instrument's `text`, with a decimal point or a decimal comma."""
    text = text.strip().strip("\"'").replace("\u2212", "-")
    try:
        # 300,000 may be three hundred, or three hundred thousand.
        if not re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
            number = float(text.replace(",", "."))
            if math.isfinite(number):
                return number
    except ValueError:
        pass
    raise ScanError(f"{what} is {text[:40]!r}. Write it as a plain number, such as 0.25.")
