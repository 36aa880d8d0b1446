import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_runtest_setup(item):
    if item.get_closest_marker("exhaustive") and not os.environ.get("HEATLOOP_EXHAUSTIVE"):
        pytest.skip("HEATLOOP_EXHAUSTIVE is not set")


@pytest.fixture(params=["dae", "ode"])
def form(request):
    """Turns a network into the model of each form in turn."""

    def model(net, **symbolic):
        dae = net.assemble(**symbolic)
        return dae if request.param == "dae" else dae.reduce()

    return model


@pytest.fixture(scope="session")
def reference():
    """Finds other people's data, which is not in the repository."""

    def path(name):
        root = os.environ.get("HEATLOOP_REFERENCE_DATA")
        if not root:
            pytest.skip("HEATLOOP_REFERENCE_DATA is not set")
        assert (Path(root) / name).exists(), f"'{name}' is missing from {root}"
        return Path(root) / name

    return path
