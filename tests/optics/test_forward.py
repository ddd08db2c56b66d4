"""The forward model against its literal transcription."""

from dataclasses import replace

import literal_model
import numpy as np
import pytest

from napari_aitv_ptycho import Geometry
from napari_aitv_ptycho.optics import forward
from napari_aitv_ptycho.optics.estimate import Estimate, ProbeVariation

FAR = Geometry(pixel_m=(1e-8, 1.3e-8), wavelength_m=1e-10)
NEAR = replace(FAR, near_field=True, distance_m=7e-6)
TERMS = ("modes", "fractions", "flux", "background", "tilts", "focus", "components", "slices")


def rough_estimate(terms):
    """Random values on an odd, oblong frame, so that no symmetry hides a slip."""
    rng, count = np.random.default_rng(0), 7

    def field(*shape):
        return (rng.uniform(0.5, 1, shape) * np.exp(2j * np.pi * rng.random(shape))).astype("c8")

    probe, shapes = field(2 if "modes" in terms else 1, 9, 12), 2 * ("components" in terms)
    variation = ProbeVariation(
        rng.normal(0, 1.5, (count, 2)) * ("tilts" in terms),
        rng.uniform(-0.7, 0.7, count) * ("focus" in terms),
        rng.normal(size=(count, shapes)),
        field(shapes, *probe.shape) / 3,
    )
    positions = rng.uniform(0, 8, (count, 2))
    return Estimate(
        field(3 if "slices" in terms else 1, 17, 20),
        probe,
        positions if "fractions" in terms else np.rint(positions),
        rng.uniform(0.5, 2, count) if "flux" in terms else None,
        rng.random((9, 12), np.float32) if "background" in terms else None,
        variation if {"tilts", "focus", "components"} & set(terms) else None,
        3e-6,
    )


@pytest.mark.parametrize("geometry", [FAR, NEAR], ids=["far", "near"])
@pytest.mark.parametrize("terms", [(), *zip(TERMS), TERMS], ids="+".join)
def test_patterns_are_those_of_the_equations(terms, geometry, monkeypatch):
    monkeypatch.setattr(forward, "CHUNK_PIXELS", 3 * 2 * 9 * 12)  # The last chunk is not full.
    estimate = rough_estimate(terms)
    expected = literal_model.patterns(estimate, geometry)
    found = forward.modelled_patterns(estimate, geometry)
    np.testing.assert_allclose(found, expected, atol=1e-5 * expected.max())
    some = forward.modelled_patterns(estimate, geometry, np.array([5, 1]))
    np.testing.assert_allclose(some, expected[[5, 1]], atol=1e-5 * expected.max())
