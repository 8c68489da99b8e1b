import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from cbf_safety_filter import load_shape

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"

# A background job ignores these, and so would the processes that the tests send them to. A handler
# is not inherited.
for number in (signal.SIGINT, signal.SIGQUIT, signal.SIGHUP):
    if signal.getsignal(number) == signal.SIG_IGN:
        signal.signal(number, lambda *_: None)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def eros():
    return load_shape("eros")


@pytest.fixture(scope="session")
def real_data():
    """A folder of real shape, gravity and bag files that the project does not ship."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("CBF_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("no folder of real files: set CBF_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def field():
    """A folder of small files, each written to be awkward as some real public file is."""
    return Path(__file__).parent / "field"
