import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def test_data():
    """The folder with `slots/` and `data/`, which are not part of the project."""
    folder = Path(os.environ.get("SAGIN_TEST_DATA", Path(__file__).parents[2] / "shared"))
    if not (folder / "slots").is_dir():
        pytest.skip(f"no test data in {folder}; set SAGIN_TEST_DATA")
    return folder.resolve()
