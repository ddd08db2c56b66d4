import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=30, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def measured_data():
    folder = os.environ.get("PTYCHO_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("PTYCHO_DATA does not name the folder of measured scans")
    return Path(folder)
