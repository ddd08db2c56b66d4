"""Every choice that a reconstruction makes, in one flat, validated record."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from dask.utils import parse_bytes
from pydantic import Field, field_validator, model_validator

from . import settings_file
from .errors import ScanError
from .files import PathLike
from .methods import RULES, SELECTIVE, Traits, rule_name
from .options import Options
from .regularizers import REGULARIZERS, describe_choices, describe_shapes, shape_of

Auto = Literal["auto"]
Positive = Annotated[float, Field(gt=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1)]
if TYPE_CHECKING:
    RegularizerName = str
else:
    RegularizerName = Literal[(*REGULARIZERS, "none")]

MOST_MODES, MOST_SLICES, MOST_THREADS = 64, 256, 1024


class Settings(Options):
    """How to reconstruct. Every value is optional; "auto" is worked out from the data.

    It remembers which values were given, since an automatic run chooses only the others.
    """

    method: Literal["admm", "admm_full_batch", "rpie", "douglas_rachford", "phebie"] = "admm"
    """The algorithm. "admm" is stochastic ADMM; the others are baselines to compare it with."""
    epochs: Count = 60
    """Passes over the patterns."""
    weight: Auto | Annotated[float, Field(ge=0)] = "auto"
    """Strength of the regulariser (the paper's lambda), in the patterns' units. A larger weight
    gives a smoother image."""
    regularizer: RegularizerName = Field(default="aitv", description=describe_choices())
    alpha: Fraction = 0.8
    """The share of isotropic TV that AITV subtracts from anisotropic TV."""
    regularizer_shape: Auto | Annotated[float, Field(ge=1e-6, le=1e6)] = Field(
        default="auto", description=describe_shapes()
    )
    magnitude_weight_ratio: Annotated[float, Field(ge=0, le=1e6)] | None = None
    """Regularise magnitude and phase separately: the phase with the weight, and the magnitude with
    this many times the weight. Try 4 for a sample that absorbs little. If this is left empty, one
    penalty acts on the complex object."""
    noise: Literal["auto", "gaussian", "poisson"] = "auto"
    """Gaussian noise on the amplitudes (AGM) or Poisson noise on the intensities (IPM)."""
    detector_gain: Auto | Positive = "auto"
    """Detector units per photon or electron. The automatic weight and penalties are scaled to
    match."""
    read_noise: Auto | Annotated[float, Field(ge=0)] = "auto"
    """The standard deviation of a dark pixel's reading, in detector units."""
    update_probe: bool = True
    """Recover the probe too. When off, the given probe is left as it is."""
    probe_modes: Annotated[int, Field(ge=1, le=MOST_MODES)] = 1
    """Incoherent probe modes, for partial coherence or vibration; at most 64. A probe guess that
    has more modes keeps them all."""
    refine_positions: bool = False
    """Correct the error of each position, and the stage's rotation, scale, shear and drift."""
    fit_flux: bool = False
    """Fit a brightness for each pattern, for a source that flickers or decays."""
    fit_background: bool = False
    """Fit one image that is added to every pattern: stray light, air scatter or a camera's
    offset."""
    varying_probe: bool = False
    """Let the probe's direction, focus and shape change from pattern to pattern. This covers
    descan in an electron microscope."""
    slices: Annotated[int, Field(ge=1, le=MOST_SLICES)] = 1
    """Slices of a sample that is thicker than the depth of field; at most 256."""
    slice_spacing_m: Positive | None = None
    """The distance from one slice to the next."""
    depth_smoothing: Auto | Fraction = "auto"
    """How strongly neighbouring slices are drawn together, for a sample that is alike at every
    depth. "auto" is 0."""
    magnitude_bounds: tuple[float, float] | None = None
    """Least and greatest magnitude of the object. (1, 1) is a pure-phase object."""
    phase_bounds_rad: tuple[float, float] | None = None
    """Least and greatest phase of the object, in radians."""
    tolerance: Positive | None = None
    """End the run early when an epoch changes the object by less than this fraction. This applies
    only once the run's schedule is over."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Seeds the order of the patterns. The same seed gives the same result."""
    estimator: Literal["variance_reduced", "pie", "sgd"] = "variance_reduced"
    """Stochastic ADMM's gradient estimate. "pie" and "sgd" are the paper's, and their steps
    depend on the scale of the data."""
    batch_size: Auto | Count = "auto"
    """Patterns in each step."""
    beta1: Auto | Positive = "auto"
    """ADMM's penalty on the data constraint in the first epoch. A small value lets the run explore,
    and a large one makes it settle."""
    beta1_final: Auto | Positive = "auto"
    """The value to which beta1 rises as the run makes progress."""
    beta2: Auto | Positive = "auto"
    """ADMM's penalty on the object's gradient in the first epoch, in the patterns' units."""
    beta2_final: Auto | Positive = "auto"
    """The value to which beta2 rises as the run makes progress."""
    object_step: Auto | Positive = "auto"
    """Size of the object's step. The paper's estimators multiply it by the square root of the batch
    size."""
    probe_step: Auto | Positive = "auto"
    """Size of the probe's step. The paper's estimators multiply it by the square root of the batch
    size."""
    object_gamma: Auto | Fraction = "auto"
    """How far a PIE-weighted object step is damped where the probe is dim; 1 is ePIE."""
    probe_gamma: Auto | Fraction = "auto"
    """How far a PIE-weighted probe step is damped where the object is dark; 1 is ePIE."""
    step_drops: tuple[Fraction, ...] = (0.5, 0.75)
    """Fractions of the run after which the paper's estimators shrink their steps."""
    step_decay: Annotated[float, Field(gt=0, le=1)] = 0.1
    """The factor by which the steps shrink at each drop."""
    multipliers: Literal["auto", "int8", "complex64"] = "auto"
    """How ADMM's multipliers are stored. "auto" is "int8" for the default method, which takes a
    quarter of the memory and gives the same image."""
    threads: Auto | Annotated[int, Field(ge=1, le=MOST_THREADS)] = "auto"
    """The most processor cores to use, up to 1,024."""
    memory_limit: str = "auto"
    """The most memory that the run may take, such as "4GB". What does not fit goes to disk."""
    scratch_folder: str | None = None
    """Where a run keeps the data that does not fit in memory. The default is the user's cache
    folder. A scan's read cache does not follow this setting."""
    checkpoint_seconds: Annotated[float, Field(ge=0)] = 300
    """Time between checkpoints, when the run is given a checkpoint folder."""

    @classmethod
    def paper(cls, noise: Literal["gaussian", "poisson"] = "gaussian", **overrides: Any) -> Self:
        """Algorithm 1 of Bui and Di with their Table 1, which fits data of their scale."""
        if noise not in _TABLE_1_BY_NOISE:
            raise ScanError(f"noise cannot be {noise!r}: expected 'gaussian' or 'poisson'.")
        return cls(**_TABLE_1, **_TABLE_1_BY_NOISE[noise], noise=noise).replace(**overrides)

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some values changed.

        A new method drops what it cannot honour, and a new regulariser drops the old one's shape.
        """
        kept = self.model_dump(
            exclude_unset=True, exclude=set(unhonoured(self.method, self.estimator))
        )
        after = {**self.model_dump(), **changes}
        for name in unhonoured(after["method"], after["estimator"]):
            kept.pop(name, None)
        if after["regularizer"] != self.regularizer and shape_of(self.regularizer):
            kept.pop("regularizer_shape", None)
        return type(self)(**{**kept, **changes})

    def save(self, path: PathLike) -> None:
        """Write the values that were set to a versioned TOML file."""
        values = self.model_dump(exclude_unset=True, exclude_none=True)
        settings_file.write(path, {"settings": values})

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read the settings in a TOML file."""
        return cls(**settings_file.read(path).get("settings", {}))

    @field_validator("scratch_folder", "memory_limit", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        return value if value is None else str(value)

    @field_validator("memory_limit")
    @classmethod
    def _is_a_size(cls, value: str) -> str:
        try:
            if value == "auto" or (value[:1].isdigit() and parse_bytes(value) > 0):
                return value
        except ValueError:
            pass
        raise ValueError("'auto' or a size such as '4GB'")

    @field_validator("magnitude_bounds", "phase_bounds_rad")
    @classmethod
    def _is_ordered(cls, bounds: tuple[float, float] | None) -> tuple[float, float] | None:
        if bounds is not None and bounds[0] > bounds[1]:
            raise ValueError("(least, greatest)")
        return bounds

    @field_validator("magnitude_bounds")
    @classmethod
    def _is_a_magnitude(cls, bounds: tuple[float, float] | None) -> tuple[float, float] | None:
        if bounds is not None and (bounds[0] < 0 or bounds[1] == 0):
            raise ValueError("a lower bound of 0 or more and an upper bound above 0")
        return bounds

    @model_validator(mode="after")
    def _is_honoured(self) -> Self:
        for name, fixed in unhonoured(self.method, self.estimator).items():
            if name in self.model_fields_set and getattr(self, name) != fixed:
                who = f"estimator {self.estimator!r}" if self.method == "admm" else "this method"
                raise ValueError(
                    f"{name}={getattr(self, name)!r} does not apply to method {self.method!r}: "
                    f"{who} cannot honour it. Leave {name} out, or choose another method."
                )
            self.__dict__[name] = fixed
        return self

    @model_validator(mode="after")
    def _has_a_possible_shape(self) -> Self:
        shape, value = shape_of(self.regularizer), self.regularizer_shape
        if shape and value != "auto" and value >= shape.limit:
            raise ValueError(
                f"regularizer_shape cannot be {value:g}: for regularizer {self.regularizer!r} it "
                f"is {shape.meaning}, which must be under {shape.limit:g}."
            )
        return self


_TABLE_1: dict[str, Any] = {
    "estimator": "pie",
    "batch_size": 10,
    "beta1": 0.25,
    "object_step": 2,
    "probe_step": 1e-3,
    "object_gamma": 0.1,
    "probe_gamma": 0.025,
}
# The paper counts photons after an unnormalised FFT of 0.01 times the object. With a unitary FFT
# of 256 x 256 and an object near 1, its Poisson lambda and beta2 become these.
_TABLE_1_BY_NOISE: dict[str, dict[str, Any]] = {
    "gaussian": {"epochs": 600, "weight": 10, "beta2": 0.25},
    "poisson": {"epochs": 300, "weight": 0.15 * 0.01 * 256**2, "beta2": 0.25 * 0.01**2 * 256**2},
}


def traits_of(settings: Settings) -> Traits:
    """What the update rule of these settings supports."""
    return RULES[rule_name(settings.method, settings.estimator)]


def unhonoured(method: str, estimator: str) -> dict[str, Any]:
    """The settings that a method has no use for, each with the one value that it accepts."""
    rule = RULES.get(rule_name(method, estimator))
    what_it_does = {"regularizer": "none", "noise": "gaussian", "multipliers": "complex64"}
    return {
        name: what_it_does.get(name, field.default)
        for name, field in Settings.model_fields.items()
        if rule and name in SELECTIVE - rule.honours
    }


def ignored(settings: Settings) -> dict[str, str]:
    """The settings that have no effect on this run, each with the reason."""
    rule = rule_name(settings.method, settings.estimator)
    regularizer = f"regularizer {settings.regularizer!r}"
    strengths = ["weight", "magnitude_weight_ratio", "beta2", "beta2_final"]
    reasons = (
        (True, f"method {rule!r}", unhonoured(settings.method, settings.estimator)),
        (settings.regularizer != "aitv", regularizer, ["alpha"]),
        (not shape_of(settings.regularizer), regularizer, ["regularizer_shape"]),
        (settings.regularizer == "none", regularizer, strengths),
        (not settings.update_probe, "a fixed probe", ["probe_step", "probe_gamma"]),
        (settings.slices == 1, "a single slice", ["slice_spacing_m", "depth_smoothing"]),
        (not settings.step_drops, "a run with no step_drops", ["step_decay"]),
    )
    return {name: why for holds, why, names in reversed(reasons) if holds for name in names}
