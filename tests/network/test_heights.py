"""The rises round a loop must sum to zero, but only declared rises count."""

import pytest
from circuits import FLUID, ring

from heatloop.components import LumpedPipe, ModelError, Parameter, Pipe, Pump, TwoPort
from heatloop.solvers import steady_state

PASCAL_PER_METRE = FLUID.density * 9.80665
THETA = 1e8


class HeadPump(TwoPort):
    """Its `rise` is a rise in pressure, in metres of water, and no difference in height."""

    rise = Parameter("m")

    def equations(self):
        return [self.dp == -PASCAL_PER_METRE * self.rise]


class Riser(TwoPort):
    """A vertical pipe that states its hydrostatic pressure in its own equation."""

    height = Parameter("m")

    def equations(self):
        return [self.dp == PASCAL_PER_METRE * self.height + 1e6 * self.q]


class Resistance(TwoPort):
    R = Parameter("Pa s/m3")

    def equations(self):
        return [self.dp == self.R * self.q]


def pipe(name, rise):
    return Pipe(name, length=100, diameter=0.1, rise=rise)


def test_a_field_that_is_merely_named_rise_is_no_height(form):
    net = ring(HeadPump("pump", rise=10), LumpedPipe("pipe", inertance=1e6, theta=THETA))
    exact = (PASCAL_PER_METRE * 10 / THETA) ** 0.5
    assert steady_state(form(net))["pipe.q"] == pytest.approx(exact, rel=1e-6)


def test_a_field_named_rise_does_not_spoil_a_loop_of_real_rises():
    net = ring(HeadPump("pump", rise=3), pipe("up", rise=10), pipe("down", rise=-10))
    assert steady_state(net.assemble())["up.q"] > 0


def test_a_users_own_riser_may_close_a_loop(form):
    state = steady_state(form(ring(Riser("up", height=10), pipe("down", rise=-10))))
    assert state["down.q"] == pytest.approx(0, abs=1e-9)
    assert state["up.dp"] == pytest.approx(10 * PASCAL_PER_METRE)


def test_a_wrong_rise_is_refused_in_a_loop_with_a_users_resistance():
    net = ring(
        Pump("pump", lift=1e4), pipe("up", rise=10), Resistance("load", R=1e6), pipe("down", -8)
    )
    with pytest.raises(ModelError, match="loop through 'down', 'up'.*'load'.*sum to 2 m"):
        net.assemble()


def test_a_riser_of_no_height_counts_as_level():
    with pytest.raises(ModelError, match="sum to 10 m"):
        ring(Riser("up", height=0), pipe("down", rise=-10)).assemble()


class Shaft(TwoPort):
    top = Parameter("m")
    bottom = Parameter("m")

    def equations(self):
        return [self.dp == PASCAL_PER_METRE * (self.top - self.bottom)]


@pytest.mark.parametrize(
    "up, change, gap",
    [
        (pipe("up", rise=10), {"up.rise": 8}, 2),
        (Shaft("up", top=15, bottom=5), {"up.top": 5}, 10),
    ],
)
def test_an_override_that_opens_a_loop_is_refused(up, change, gap):
    model = ring(up, pipe("down", rise=-10)).assemble(parameters=["down.length", *change])
    level = steady_state(model, parameters={"down.length": 60})
    assert level["down.q"] == pytest.approx(0, abs=1e-9)
    with pytest.raises(ModelError, match=f"sum to {gap} m"):
        steady_state(model, parameters={"down.length": 60, **change})
