import os
import signal

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
# A shell starts background jobs with Ctrl-C ignored, which the tests that send it would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)
STUDY = os.environ.get("CHROMCORE_STUDY") == "1"
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25 if STUDY else 10,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    # In pyproject.toml this would import the package before coverage starts.
    config.addinivalue_line("filterwarnings", "error::chromcore.AccuracyWarning")


def pytest_runtest_setup(item):
    if os.environ.get("NUMBA_DISABLE_JIT") == "1" and item.get_closest_marker("compiled"):
        pytest.skip("compilation is off")


def pytest_collection_modifyitems(config, items):
    """Leave out the tests that are marked `study`, unless `make study` has asked for them."""
    if not STUDY:
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("study")])
        items[:] = [item for item in items if not item.get_closest_marker("study")]


@pytest.fixture(autouse=True)
def close_figures():
    import matplotlib.pyplot as plt

    with plt.rc_context():  # a `Report` sets its style for good
        yield
    plt.close("all")
