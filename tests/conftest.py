from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    """The folder of outside data beside the checkout. Tests that need it skip without it."""
    if not SHARED.is_dir():
        pytest.skip("the outside test data is absent")
    return SHARED
