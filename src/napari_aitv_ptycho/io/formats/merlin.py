"""The Merlin's raw .mib files, whose pixels lie in the order of the chips' readout."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ...errors import ScanError
from ...prepare.wording import counted
from ...text_files import read_text
from ..containers.combined import RasterArray
from ..record import Format, Record, pair
from ..scan_options import ScanOptions
from ..source import Source
from ..stored import RawArray, Region, StoredArray

_RAW_HEADER = re.compile(rb"MQ1,\d+,(\d{1,5}),(\d{1,2}),(\d{1,5}),(\d{1,5}),R64, *(\w+),")
# The bits that a pixel takes up, for each depth of the counters.
_STORED_BITS = {1: 1, 6: 8, 12: 16, 24: 16}
_PIXEL_M = 55e-6


class RawFrames(StoredArray):
    """Each frame follows a header, in big-endian words of 64 bits with the first pixel lowest."""

    def __init__(self, source: Source) -> None:
        match = _RAW_HEADER.match(source.head)
        assert match is not None
        self._header_bytes, chips, width, height = map(int, match.groups()[:4])
        self._depth = _counter_depth(source.path, self._header_bytes)
        self._is_quad = chips == 4 and match[5].startswith(b"2x2") and width == 4 * height
        is_known = (self._is_quad and self._depth != 24) or chips == 1
        if not (is_known and width and height and width % 64 == 0):
            raise ScanError(
                f"{source.path} is raw data from {counted(chips, 'chip')} in a "
                f"{match[5].decode()} layout, {width} x {height} at {self._depth} bits. Only one "
                "chip, or 2x2 at up to 12 bits, can be read. Save it from the Merlin's software "
                "with raw mode off."
            )
        frame_bytes = self._header_bytes + width * height * _STORED_BITS[self._depth] // 8
        count, rest = divmod(source.path.stat().st_size, frame_bytes)
        if rest:
            raise ScanError(f"{source.path} is truncated after frame {count}. Copy it again.")
        self._bytes = RawArray(source.path, "", (count, frame_bytes), np.uint8)
        if self._is_quad:
            height, width = 2 * height, width // 2
        shape = (count, height, width // 2 if self._depth == 24 else width)
        super().__init__(source.path, "", shape, {12: "u2", 24: "u4"}.get(self._depth, "u1"))

    def _read(self, region: Region) -> np.ndarray:
        stored = self._bytes.read((region[0], slice(0, self._bytes.shape[1])))
        count, (height, width) = len(stored), self.shape[1:]
        payload = stored[:, self._header_bytes :]
        words = payload.reshape(count, payload.shape[1] // 8, 8)[..., ::-1].copy()
        pixels: np.ndarray
        if self._depth == 1:
            pixels = np.unpackbits(words, axis=-1, bitorder="little")
        else:
            pixels = words if self._depth == 6 else words.view("<u2")
        if self._depth == 24:
            high, low = np.moveaxis(pixels.reshape(count, 2, height, width), 1, 0)
            pixels = high.astype(np.uint32) << 12 | low
        if self._is_quad:
            # A stored row runs through the chips from the fourth to the first. The lower two
            # are mounted upside down.
            chips = pixels.reshape(count, height // 2, 4, width // 2)
            fourth, third, second, first = np.moveaxis(chips, 2, 0)
            pixels = np.block([[first, second], [third[:, ::-1, ::-1], fourth[:, ::-1, ::-1]]])
        # Rows run as in RosettaSciIO, which reads the files that are not raw.
        return pixels.reshape(count, height, width)[:, ::-1][(slice(None), *region[1:])]


def _counter_depth(path: Path, header_bytes: int) -> int:
    with path.open("rb") as file:
        last = file.read(header_bytes).partition(b"\0")[0].rstrip(b", ").rpartition(b",")[2]
    if last.strip() not in (b"%d" % depth for depth in _STORED_BITS):
        raise ScanError(
            f"The header of {path} does not end with its counter depth, as that of a raw file "
            "must. Copy it again, or save it with raw mode off."
        )
    return int(last)


def _line_length(source: Source) -> int:
    """The frames in a line of the scan, from the .hdr file; 0 if that does not say."""
    path = source.beside(lambda name: name.rpartition(".")[0] + ".hdr")
    text = read_text(path) if path else ""
    names = ("ScanX", r"Frames per Trigger \(Number\)")
    matches = (re.search(rf"^\s*{name}:\s*(\d{{1,9}})\s*$", text, re.MULTILINE) for name in names)
    return next((int(match[1]) for match in matches if match and int(match[1]) > 1), 0)


def _read(source: Source, options: ScanOptions) -> Record:
    stored: StoredArray = RawFrames(source)
    count, columns = stored.shape[0], _line_length(source)
    if 0 < columns < count and count % columns == 0:
        stored = RasterArray(stored, count // columns, columns)
    return Record(frames=stored.lazy(), detector_pixel_m=pair(_PIXEL_M))


FORMAT = Format("raw Merlin data", lambda source: bool(_RAW_HEADER.match(source.head)), _read)
