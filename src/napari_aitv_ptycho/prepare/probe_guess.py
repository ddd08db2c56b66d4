"""The user's description of the probe that a run starts from."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..options import Options
from ..settings import Auto, Positive
from .preparation import FileName

# What each kind of guess needs, and what else it can use.
_NEEDS: dict[str, tuple[set[str], set[str]]] = {
    "auto": (set(), {"file"}),
    "mean": (set(), set()),
    "pinhole": (set(), {"diameter_m", "diameter_px", "curvature_radius_m"}),
    "zone_plate": ({"outer_zone_m"}, {"central_stop"}),
    "electron": ({"semi_angle_rad"}, {"voltage_v"}),
    "vacuum": ({"file"}, set()),
    "file": ({"file"}, set()),
}


class ProbeGuess(Options):
    """The probe that a run starts from."""

    kind: Literal["auto", "mean", "pinhole", "zone_plate", "electron", "vacuum", "file"] = "auto"
    """The model of the probe. "auto" takes the scan's own probe if it has one, and otherwise
    estimates one from the mean pattern. "vacuum" takes a pattern that was recorded with no sample,
    from the file."""
    defocus_m: float = 0
    """How far the sample stands past the focus or the pinhole. Negative if the focus lies beyond
    the sample (underfocus)."""
    diameter_m: Positive | None = None
    """The pinhole's diameter."""
    diameter_px: Positive | None = None
    """The pinhole's diameter in object pixels, for a scan with no geometry."""
    curvature_radius_m: float | None = None
    """The radius of the wavefront in the pinhole: positive if the beam diverges, negative if it
    converges."""
    outer_zone_m: Positive | None = None
    """The width of the zone plate's outermost zone."""
    central_stop: Annotated[float, Field(ge=0, lt=1)] = 0
    """The central stop's diameter as a share of the zone plate's."""
    semi_angle_rad: Positive | None = None
    """The electron beam's convergence semi-angle."""
    voltage_v: Auto | Positive = "auto"
    """The electrons' accelerating voltage. "auto" takes the scan's wavelength."""
    file: FileName = None
    """An earlier result, or a .npy, TIFF or HDF5 file (FILE or FILE::DATASET) with a probe or a
    vacuum pattern."""

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        given = set(self.model_dump(exclude_defaults=True)) - {"kind", "defocus_m"}
        needed, optional = _NEEDS[self.kind]
        for name in sorted(given - needed - optional):
            user = next(kind for kind in reversed(_NEEDS) if name in set.union(*_NEEDS[kind]))
            raise ValueError(
                f"{name} does not apply to a probe of kind {self.kind!r}. "
                f"Leave it out, or choose the kind {user!r}."
            )
        for name in needed - given:
            raise ValueError(f"A probe of kind {self.kind!r} needs {name}.")
        if self.kind == "pinhole" and len(given & {"diameter_m", "diameter_px"}) != 1:
            raise ValueError("A probe of kind 'pinhole' needs either diameter_m or diameter_px.")
        if self.curvature_radius_m == 0:
            raise ValueError("curvature_radius_m cannot be 0. Leave it out for a flat wavefront.")
        return self
