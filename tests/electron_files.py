"""Writers of electron detectors' files, which need no package of the owners'."""

import struct

import numpy as np

INFO = {
    "Scan - Enable": "Enable",
    "Scan - Type": "Raster",
    "Scan - Size X": 4,
    "Scan - Size Y": 3,
    "Instrument Project TEMorSTEM Mode": 1,
    "Image Size X (pixels)": 16,
    "Image Size Y (pixels)": 8,
    "Instrument Accelerating Voltage (V)": 300000,
    "Specimen Pixel Size X (nanometers)": 0.06,
    "Specimen Pixel Size Y (nanometers)": 0.04,
    "Diffraction Pixel Size X": 3.125,
    "Diffraction Pixel Size Y": 6.25,
}


def write_movie(folder, frames, changes=(), name="20250304_00017_movie.mrc"):
    """A Direct Electron scan of 3 x 4, whose pixel is 20 pm for frames of 8 x 16."""
    header = struct.pack("<4I", *frames.shape[::-1], 6).ljust(1024, b"\0")
    (folder / name).write_bytes(header + frames.astype("<u2").tobytes())
    lines = (f"{key:40} = {value}\n" for key, value in (INFO | dict(changes)).items())
    (folder / "20250304_00017_info.txt").write_text("".join(lines))
    return folder / name


def write_raw_mib(path, frames, depth, layout="1x1"):
    """`frames` has its rows in the order of the file."""
    chips, header_bytes = (4, 768) if layout == "2x2" else (1, 384)
    if layout == "2x2":
        (first, second), (third, fourth) = (np.split(h, 2, 2) for h in np.split(frames, 2, 1))
        frames = np.dstack([fourth[:, ::-1, ::-1], third[:, ::-1, ::-1], second, first])
    height, width = frames.shape[1:]
    if depth == 24:
        frames, width = np.hstack([frames >> 12, frames & 0xFFF]), 2 * width
    bits = {1: 1, 6: 8}.get(depth, 16)
    places = np.arange(0, 64, bits, dtype=np.uint64)
    words = (frames.reshape(len(frames), -1, len(places)).astype(np.uint64) << places).sum(-1)
    with path.open("wb") as file:
        for number, frame in enumerate(words, 1):
            header = (
                f"MQ1,{number:06},{header_bytes:05},{chips:02},{width:04},{height:04},R64,"
                f"   {layout},01,MQ1A,2025-03-04T10:00:00.000000000Z,1000000ns,{depth},"
            )
            file.write(header.encode().ljust(header_bytes, b"\0") + frame.astype(">u8").tobytes())
    return path
