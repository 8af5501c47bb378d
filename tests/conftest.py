import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of public data sets, which are not ours to ship."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("MULTIEVENT_REFERENCE_DATA", default))
    if not folder.is_dir():
        pytest.skip("the reference data are absent: set MULTIEVENT_REFERENCE_DATA to their folder")
    return folder
