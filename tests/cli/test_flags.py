import numpy as np
import pytest
from typer.testing import CliRunner

from napari_aitv_ptycho.cli.commands import app


@pytest.mark.parametrize(("pixel", "shown"), [("1e-8", "10 nm"), ("1e-8,2e-8", "10 nm x 20 nm")])
def test_a_size_is_one_number_or_two_and_a_mask_has_a_flag(pixel, shown, tmp_path):
    np.save(tmp_path / "a.npy", np.ones((3, 4, 16, 16)))
    np.save(tmp_path / "mask.npy", np.eye(16))
    flags = ["--object-pixel-m", pixel, "--raster-step-px", "2,3"]
    words = ["inspect", str(tmp_path / "a.npy"), *flags, "--mask-file", str(tmp_path / "mask.npy")]
    said = " ".join(CliRunner().invoke(app, words, catch_exceptions=False).output.split())
    assert f"Pixel size: {shown} " in said
    assert "a step of 2 x 3 pixels" in said
    assert "16 pixels masked" in said
