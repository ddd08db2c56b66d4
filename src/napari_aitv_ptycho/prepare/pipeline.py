"""`prepare_scan`: decide from a sample of frames, say so, and apply it all lazily."""

from __future__ import annotations

import warnings
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np
from scipy import fft

from ..control import Control
from ..errors import ScanError, ScanWarning
from ..frames import compute, dead_values, filled, read_frames, spread_indices
from ..reading.watching import watching
from ..scan import Scan
from . import beam, defects
from .damage import Census
from .damage.pixels import hot_clusters
from .preparation import Preparation
from .reframing import FrameCorrection, Reframing
from .selection import (
    check_frame_numbers,
    distant_strays,
    orientation_matrix,
    orientation_name,
    select_frames,
    turned,
)
from .side_files.arrays import open_array
from .side_files.masks import good_pixels
from .steps import describe_strays
from .survey import Survey, sample_numbers, survey
from .wording import counted, listed


def prepare_scan(
    scan: Scan, preparation: Preparation | None = None, *, control: Control | None = None
) -> Scan:
    """A corrected, lazy copy of `scan`, with each choice added to its notes.

    `control` is told of the reading's progress, and can stop it with a `ScanError`.
    """
    return prepared_and_how(scan, preparation or Preparation(), control)[0]


def prepared_and_how(
    scan: Scan, preparation: Preparation, control: Control | None = None
) -> tuple[Scan, FrameCorrection]:
    notes = list(scan.notes)
    check_frame_numbers(np.array(preparation.drop_frames), len(scan))
    if preparation.mask_file is not None:
        scan = replace(scan, valid_pixels=_with_mask_file(scan, preparation.mask_file, notes))
    dark = None
    if preparation.dark_file is not None:
        with open_array(preparation.dark_file) as stored:
            dark = _mean_dark(stored, scan.frame_shape, control)
        notes.append(f"Subtracted the dark frame in {preparation.dark_file}.")

    sampled = sample_numbers(scan.patterns)
    sample = read_frames(scan.patterns, sampled, watching(control, "Sampling patterns"))
    found = replace(survey(sample, None), numbers=sampled)
    valid = _valid_pixels(scan, found, dark, preparation)
    if preparation.check_all_frames or preparation.drop_blank_frames:
        wanted = np.delete(np.arange(len(scan)), list(preparation.drop_frames))
        # If nothing is left, the selection says so.
        wanted = wanted if len(wanted) else sampled
        found = survey(scan.patterns, wanted, valid, watching(control, "Checking patterns"))
        valid = _valid_pixels(scan, found, dark, preparation)
    else:
        found = replace(survey(sample, None, valid), numbers=sampled)
    _note_masked(scan, found, valid, notes)
    saturation = _saturation(sample, valid, preparation, notes)
    if dark is not None:
        dark = np.where(valid, dark, 0)
        found = replace(found, totals=found.totals - dark.sum())
    kept = _kept_frames(scan, found, preparation, notes)

    mean = _beam_image(sample, valid, dark)
    near_field = scan.geometry is not None and scan.geometry.near_field
    from_corner = preparation.zero_frequency == "corner" or (
        preparation.zero_frequency == "auto" and not near_field and beam.is_in_corner(mean)
    )
    if from_corner:
        notes.append("Moved the zero frequency from the corner to the middle (zero_frequency).")
        mean, valid = fft.fftshift(mean), fft.fftshift(valid)
    center = _beam_center(mean, near_field, preparation, notes)
    reframing = Reframing.around(center, scan.frame_shape, preparation)
    correction = FrameCorrection(from_corner, dark, saturation, reframing)
    patterns = correction.lazily(scan.patterns)
    valid = reframing.mask(valid)
    _note_reframing(reframing, preparation, notes)

    matrix = orientation_matrix(preparation)
    if not np.array_equal(matrix, np.eye(2)):
        notes.append(f"Positions: {orientation_name(preparation)}.")
    prepared = Scan(
        patterns,
        scan.positions / reframing.pixel_growth(near_field),
        _reframed_probe(scan.probe, reframing, near_field, mean, notes),
        None if scan.valid_pixels is None and valid.all() else valid,
        reframing.geometry(scan.geometry),
        notes=tuple(notes),
        monitor=scan.monitor,
        is_oriented=scan.is_oriented or not np.array_equal(matrix, np.eye(2)),
    )
    return turned(prepared if kept.all() else select_frames(prepared, kept), matrix), correction


def _with_mask_file(scan: Scan, name: str, notes: list[str]) -> np.ndarray:
    with open_array(name) as stored:
        is_one_frame = [side for side in stored.shape if side != 1] == list(scan.frame_shape)
        if not is_one_frame or stored.dtype.kind not in "buif":
            raise ScanError(
                f"The mask in {name} is {stored.dtype} of shape {tuple(stored.shape)} but the "
                f"patterns are {scan.frame_shape}. Give one mask of the patterns' shape as stored."
            )
        mask = np.asarray(stored[...]).reshape(scan.frame_shape)
    good, meaning = good_pixels(mask, PurePath(name.rpartition("::")[2]).name)
    valid = good if scan.valid_pixels is None else good & scan.valid_pixels
    if not valid.any():
        raise ScanError(
            f"The mask in {name} leaves no pixel unmasked: {meaning}. Give another mask_file."
        )
    notes.append(f"Masked {counted(int((~good).sum()), 'pixel')} from {name}, where {meaning}.")
    return valid


def _mean_dark(dark: Any, shape: tuple[int, int], control: Control | None) -> np.ndarray:
    """NaN where the dark frame itself is dead."""
    if tuple(dark.shape[-2:]) != shape or 0 in dark.shape or dark.dtype.kind not in "uif":
        raise ScanError(
            f"The dark frame is {dark.dtype} of shape {tuple(dark.shape)} but the patterns are "
            f"{shape}. Give real values of the patterns' shape as stored."
        )
    frames = compute(dark[:])[None] if len(dark.shape) == 2 else dark
    found = survey(frames, None, on_progress=watching(control, "Reading dark frames"))
    return np.where(found.dead_share < 1, found.mean, np.nan).astype(np.float32)


def _valid_pixels(
    scan: Scan, found: Survey, dark: np.ndarray | None, preparation: Preparation
) -> np.ndarray:
    valid = ~defects.gap_pixels(found)
    if scan.valid_pixels is not None:
        valid &= scan.valid_pixels
    if dark is not None:
        valid &= np.isfinite(dark)
    if not valid.any():
        raise ScanError("Every pixel is masked or marked as a gap. Check the dataset and the mask.")
    if preparation.mask_hot_pixels:
        valid &= ~defects.hot_pixels(found, valid, 0 if dark is None else dark)
    return valid


def _beam_image(sample: np.ndarray, valid: np.ndarray, dark: np.ndarray | None) -> np.ndarray:
    """The mean pattern, in which no bad frame or hot cluster can pass for the beam."""
    census = Census.empty(len(sample), valid.shape)
    for number, frame in enumerate(sample[:, None]):
        dead = dead_values(frame) | ~valid
        with np.errstate(over="ignore"):
            values = np.nan_to_num(frame.astype(np.float32) - (0 if dark is None else dark))
        census.add(np.array([number]), np.where(dead, np.float32(0), values), dead)
    mean = census.shares / np.maximum(len(sample) - census.dead, 1)
    return filled(mean, valid & ~hot_clusters(census))


def _note_masked(scan: Scan, found: Survey, valid: np.ndarray, notes: list[str]) -> None:
    new = ~valid if scan.valid_pixels is None else ~valid & scan.valid_pixels
    gaps = defects.gap_pixels(found)
    if count := int((new & gaps).sum()):
        notes.append(
            f"Masked {counted(count, 'gap pixel')}, where the reading is NaN, negative or the "
            "largest integer."
        )
    if places := np.argwhere(new & ~gaps).tolist():
        where = listed([tuple(place) for place in places])
        notes.append(f"Masked {counted(len(places), 'hot pixel')} (mask_hot_pixels): {where}.")


def _saturation(
    sample: np.ndarray, valid: np.ndarray, preparation: Preparation, notes: list[str]
) -> float | None:
    level = preparation.saturation
    if level == "none":
        return None
    if level == "auto":
        found = defects.saturation_level(sample[spread_indices(len(sample), 32)], valid)
        if found is None:
            return None
        level = found
    notes.append(f"Readings of {level:,.10g} or more are left unconstrained (saturation).")
    return level


def _kept_frames(
    scan: Scan, found: Survey, preparation: Preparation, notes: list[str]
) -> np.ndarray:
    kept = np.ones(len(scan), bool)
    kept[list(preparation.drop_frames)] = False
    if dropped := np.flatnonzero(~kept).tolist():
        notes.append(f"Dropped {counted(len(dropped), 'frame')}: {listed(dropped)}.")
    numbers = np.flatnonzero(kept)
    if kept.any() and len(strays := distant_strays(scan.positions[kept], scan.frame_shape)):
        # The object is laid out before any run can judge the frames, and would not fit.
        kept[numbers[strays]] = False
        notes.append(f"Dropped {describe_strays(numbers[strays])}.")
        warnings.warn(notes[-1], ScanWarning, stacklevel=4)
    blank = [number for number in found.blank_frames.tolist() if kept[number]]
    what = counted(len(blank), "blank frame")
    if blank and preparation.drop_blank_frames:
        kept[blank] = False
        notes.append(f"Dropped {what}: {listed(blank)}.")
    elif blank:
        notes.append(
            f"Found {what} among the {len(found.numbers):,} looked at: {listed(blank)}. Set "
            "drop_blank_frames to check every frame and drop the blank ones."
        )
    return kept


def _beam_center(
    mean: np.ndarray, near_field: bool, preparation: Preparation, notes: list[str]
) -> np.ndarray:
    middle, asked = np.array(mean.shape) // 2, preparation.beam_center
    if asked == "keep" or (asked == "auto" and near_field):
        return middle
    center = beam.off_center_beam(mean) if asked == "auto" else np.array(asked)
    if center is None:
        return middle
    if (center < 0).any() or (center > np.array(mean.shape) - 1).any():
        raise ScanError(
            f"beam_center {asked} is outside the frames, whose shape is {mean.shape}. Give the "
            "beam's row and column in pixels."
        )
    down, right = middle - np.rint(center).astype(int)
    if down or right:
        notes.append(
            f"Moved the beam from ({center[0]:g}, {center[1]:g}) to the middle, by "
            f"{counted(down, 'row')} and {counted(right, 'column')} (beam_center). The pixels "
            "that this brings in at the edges are masked."
        )
    return center


def _note_reframing(reframing: Reframing, preparation: Preparation, notes: list[str]) -> None:
    for done, verb, shape in (
        (preparation.crop, "Cropped", reframing.cropped),
        (preparation.binning > 1, "Binned", reframing.binned),
        (preparation.pad, "Padded", reframing.padded),
    ):
        if done:
            notes.append(f"{verb} the frames to {shape[0]} x {shape[1]}.")


def _reframed_probe(
    probe: np.ndarray | None,
    reframing: Reframing,
    near_field: bool,
    mean: np.ndarray,
    notes: list[str],
) -> np.ndarray | None:
    if probe is None or reframing.changes_nothing:
        return probe
    new = (
        reframing.near_field_probe(probe) if near_field else reframing.far_field_probe(probe, mean)
    )
    share = float(np.linalg.norm(new) / np.linalg.norm(probe)) ** 2
    if share < 0.995:
        notes.append(f"The probe keeps {share:.0%} of its power on the new grid.")
    if share < 0.8 and not near_field:
        message = f"{notes[-1]} Crop or bin less, or the patterns will not fit the model."
        warnings.warn(message, ScanWarning, stacklevel=4)
    return new.astype(np.complex64)
