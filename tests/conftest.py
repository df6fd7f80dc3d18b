import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def test_data():
    return Path(__file__).parent / "data"


@pytest.fixture(scope="session")
def reference_data():
    """The folder that holds `delphes/` and `public/`."""
    location = os.environ.get("REFINABLE_REFERENCE_DATA")
    if not location:
        pytest.skip("REFINABLE_REFERENCE_DATA does not point to the reference samples")
    return Path(location).resolve()
