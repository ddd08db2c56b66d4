import re
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
PRINTS = {
    "automatic_run": r"(?s)\w.*\nVerdict: good",
    "compare_methods": r"admm: SSIM 0\.9.*\nrpie: SSIM.*\nphebie: SSIM",
    "from_arrays": "after 20 epochs> with weight",
    "in_the_viewer": r"after 10 epochs> in layers .*[Pp]hase",
    "on_a_cluster": "after 5 epochs",
    "stop_and_resume": r"Stopped: .* 6 epochs>\nResumed: .* 12 epochs",
}


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_example(script, tmp_path):
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert re.search(PRINTS[script.stem], done.stdout), done.stdout
