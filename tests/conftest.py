import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.common import Folder

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The data sets and R's results, which are not ours to distribute."""
    path = Path(__file__).parents[2] / "shared"
    if not (path / "reference").is_dir():
        pytest.skip("needs the reference folder ../shared")
    return Folder(path)
