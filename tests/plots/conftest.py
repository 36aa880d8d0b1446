import pytest
from circuits import wired
from matplotlib import pyplot

from heatloop.components import FlowSource, Junction, Pipe, Pump
from heatloop.controllers import Ramp


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def street():
    """A plant at 0 feeds houses at 1, 2 and 3. `supply2` is drawn against its flow."""

    def build(thermal=False, last=3e-3):
        edges = [(Pump("plant", lift=2e5), 0, "s0"), (Junction("r0"), 0), (Junction("s0"), "s0")]
        flows = {1: 1e-3, 2: Ramp(2e-3, 4e-3, 100), 3: last}
        for k, length in (1, 100), (2, 200), (3, 50):
            size = {"length": length, "diameter": 0.08, "heat_loss": 5}
            ends = f"s{k - 1}", f"s{k}"
            edges += [
                (Pipe(f"supply{k}", **size), *(ends[::-1] if k == 2 else ends)),
                (Pipe(f"return{k}", **size), f"r{k}", f"r{k - 1}" if k > 1 else 0),
                (FlowSource(f"house{k}", q=flows[k]), f"s{k}", f"r{k}"),
                *((Junction(f"{side}{k}"), f"{side}{k}") for side in "sr"),
            ]
        return wired(*edges, thermal=thermal)

    return build
