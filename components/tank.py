"""Tanks and vessels.

A `StorageTank` and a `StratifiedTank` store heat. They are closed and always full, and water flows
through them from port to port. An `OpenTank` and an `ExpansionVessel` store water. Their content
sets the pressure at their ports.
"""

import math
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import casadi as ca

from .fill_limits import MAX_BACK_PRESSURE, Filling, FillLimits, only_if_it_can
from .insulated import Insulated, start_of
from .language.arguments import count, one_of
from .language.component import Component, der
from .language.connectors import Port
from .language.fields import Option, Parameter, Variable, is_number, is_sequence
from .language.stream import inflow
from .laws.constants import ATMOSPHERE, GRAVITY
from .laws.smooth import soft_floor
from .laws.transport import branched_transport, transport
from .support.errors import ModelError
from .support.types import Expr

DEAD_VOLUME_FRACTION = 1e-4
"""The fraction of a tank's volume that never leaves, so that an empty tank has a temperature."""

START_LEVEL = 1.0
"""In m. An open tank starts with some water, so that it can both fill and empty."""

DEAD_LEVEL = 1e-4
"""The same for an open tank, which has no fixed volume: a depth of water in m."""

LEVEL_TOLERANCE, VOLUME_TOLERANCE = 0.01, 5e-4
"""How far a tank that shuts or spills may pass its limit: in m, and as a fraction of its volume.

It is added to the water that never leaves."""

MAX_FILL_FRACTION = 0.999
"""An expansion vessel counts as full here, since its pressure is infinite when no gas is left."""

OVERTURN_TIME = 10.0
"""The time constant in s with which a layer mixes with a colder layer above it."""

OVERTURN_WIDTH = 0.1
"""The temperature difference in K over which that mixing sets in."""

_HELD = "The back pressure with which the tank stays shut: a state, if it can shut."


class WithSidePorts(Component):
    """The base of tanks that may have a vector of further ports, `side`."""

    def ports(self) -> list[str]:
        """List the ports.

        Returns:
            Their names, in the order of declaration, without a `side` that has no elements.
        """
        return [name for name in super().ports() if self.fields[name].length(self) != 0]


class ClosedTank(Insulated):
    """The base of tanks that are always full. Hydraulically, such a tank is one node."""

    top = Port(doc="The connection at the top, for hot water.")
    bottom = Port(doc="The connection at the bottom, for cold water.")
    volume = Parameter("m3", positive=True, doc="The total volume.")
    UA = Parameter(
        "W/K",
        default=0.0,
        min=0,
        thermal=True,
        doc="The conductance to the surroundings: loss = UA (mean T - ambient).",
    )


class StorageTank(FillLimits, ClosedTank):
    """A full tank with hot water above cold water, as in Machado et al.

    Each of the two layers is mixed, and no heat passes between them. Their boundary moves with the
    flow::

        V_hot' = top.q        top.q + bottom.q = 0        top.p = bottom.p

    The tank is *full* when it has only hot water, and *empty* when it has none. By default a run
    then stops with a `SolverError`. A tank that shuts blocks the flow until that would turn. In one
    that spills, the water passes into the other layer, and so on to the other port::

        V_hot' = top.q - spill
    """

    V_hot = Variable(
        "m3",
        start=lambda tank: tank.volume / 2,
        nominal=lambda tank: tank.volume,
        min=0,
        max=lambda tank: tank.volume,
        doc="The volume of hot water: a state that starts at half the `volume`.",
    )
    V_cold = Variable(
        "m3", min=0, max=lambda tank: tank.volume, like="V_hot", doc="The rest of the `volume`."
    )
    T_hot = Variable(
        "degC", start=start_of, thermal=True, doc="The hot layer: a state that starts at `T_start`."
    )
    T_cold = Variable(
        "degC",
        start=start_of,
        thermal=True,
        doc="The cold layer: a state that starts at `T_start`.",
    )
    spill = Variable(
        "m3/s",
        size=only_if_it_can("spill"),
        doc="The flow from the hot layer into the cold one, if the tank can spill.",
    )
    held = Variable(
        "Pa",
        size=only_if_it_can("shut"),
        nominal=MAX_BACK_PRESSURE,
        doc=_HELD,
    )

    def equations(self) -> list[Expr]:
        top, bottom = self.top, self.bottom
        filling = Filling(self.V_hot, self.volume - self.V_hot, VOLUME_TOLERANCE * self.volume)
        back_pressure, shutting = self._back_pressure(top.q, self.held, filling)
        spill = self._excess("spill", top.q, filling)
        return [
            top.p == bottom.p + back_pressure,
            top.q + bottom.q == 0,
            der(self.V_hot) == top.q - spill,
            self.V_cold == self.volume - self.V_hot,
            *shutting,
            *([self.spill == spill] if self._does("spill") else []),
        ]

    def thermal_equations(self) -> list[Expr]:
        rho_c = self.fluid.heat_density
        tolerance = 0 if self.when_full == self.when_empty == "stop" else VOLUME_TOLERANCE
        dead_volume = (DEAD_VOLUME_FRACTION + tolerance) * self.volume  # in each layer
        layers = (self.top, self.T_hot, self.V_hot), (self.bottom, self.T_cold, self.V_cold)
        equations, total_loss, total_heat = [], 0, 0
        spilled = [0, 0]  # the heat that each layer gains from the other, divided by rho c
        if self._does("spill"):
            difference = self.T_hot - self.T_cold
            spilled = [-inflow(-self.spill) * difference, inflow(self.spill) * difference]
        for (port, T, V), gain in zip(layers, spilled, strict=True):
            # The layers divide UA between them in proportion to their volumes.
            layer_UA = self.UA * (V + dead_volume) / (self.volume + 2 * dead_volume)
            loss = layer_UA * (T - self.ambient)
            equations += _mixed_volume([port], T, V + dead_volume, loss / rho_c - gain)
            total_loss += loss
            total_heat += rho_c * (V + dead_volume) * T
        return [*equations, self.loss == total_loss, self.heat == total_heat]

    def limits(self) -> dict[str, Expr]:
        empty, full = "ran out of hot water", "ran out of cold water (it is full of hot water)"
        return {
            **self._margin(self.when_empty, empty, self.V_hot / self.volume, VOLUME_TOLERANCE),
            **self._margin(self.when_full, full, self.V_cold / self.volume, VOLUME_TOLERANCE),
        }

    def check(self) -> None:
        _check_start_fits(self, "V_hot", self.volume)
        _check_start_fits(self, "V_cold", self.volume)


def _fractions(heights: Any) -> tuple[float, ...]:
    """The `convert` of the heights of side ports."""
    if not (is_sequence(heights) and all(is_number(h) and 0 <= h <= 1 for h in heights)):
        raise ValueError("give a list of fractions of the height, from 0 (bottom) to 1 (top)")
    return tuple(map(float, heights))


class StratifiedTank(WithSidePorts, ClosedTank):
    """A full tank of equal layers, each with its own temperature.

    Hydraulically it is one node::

        top.q + bottom.q + sum(side.q) = 0        top.p = bottom.p = side.p

    Heat moves between the layers with the flow, by conduction, and by overturning: a layer mixes
    with the one above it if that is colder.

    A side port opens into the layer at its height, or into the lower one if it is between two.

    Source of the side ports: the model Fluid.Storage.Stratified of the Modelica Buildings library,
    which has a port on every layer. Here they are placed by their heights.
    """

    side: Any = Port(
        size=lambda tank: len(tank.side_heights), doc="One for each of `side_heights`."
    )
    layers = Option(20, convert=count, doc="The number of layers.")
    side_heights = Option(
        (),
        convert=_fractions,
        doc="The height of each side port, as a fraction: 0 is the bottom, and 1 the top.",
    )
    height = Parameter(
        "m",
        # A cylinder with height = 2 diameter has the volume pi height^3 / 16.
        default=lambda tank: (16 * tank.volume / 3.14) ** (1 / 3),
        positive=True,
        doc="The height, for conduction. By default twice the diameter.",
    )
    T = Variable(
        "degC",
        size=lambda tank: tank.layers,
        start=start_of,
        thermal=True,
        doc="Each layer, from the top down: a state that starts at `T_start`.",
    )

    def equations(self) -> list[Expr]:
        others = [self.bottom, *self.side]
        return [
            *(self.top.p == port.p for port in others),
            self.top.q + sum(port.q for port in others) == 0,
        ]

    def thermal_equations(self) -> list[Expr]:
        T, n, rho_c = self.T, self.layers, self.fluid.heat_density
        side_layers = map(self._layer_at, self.side_heights)
        openings = [(0, self.top), (n - 1, self.bottom), *zip(side_layers, self.side, strict=True)]
        # `gain`, `loss` and `upward` are heat flows divided by rho c, in m3 K/s.
        leak = self.UA / (n * rho_c)
        if self.side_heights:
            gain, loss = branched_transport(T, openings, leak, self.ambient)
        else:
            gain, loss = transport(T, (self.top, self.bottom), leak, self.ambient)
        if n > 1:
            diffusivity = self.fluid.conductivity / rho_c  # m2/s
            below_minus_above = T[1:] - T[:-1]
            conduction = diffusivity * (n / self.height) ** 2 * below_minus_above  # K/s
            overturning = soft_floor(below_minus_above, OVERTURN_WIDTH) / OVERTURN_TIME  # K/s
            upward = self.volume / n * (conduction + overturning)
            gain += ca.vertcat(upward, 0) - ca.vertcat(0, upward)
        return [
            der(T) == gain * (n / self.volume),
            *(port.T_out == T[layer] for layer, port in openings),
            self.loss == rho_c * loss,
            self.heat == rho_c * self.volume / n * ca.sum1(T),
        ]

    def _layer_at(self, fraction: float) -> int:
        """The number of the layer at this fraction of the height, counted from the top."""
        depth = round((1 - fraction) * self.layers, 9)  # or 1 - 0.9 would be less than 0.1
        return int(min(depth, self.layers - 1))


class Vessel(Component):
    """The base of tanks that have one mixed temperature, and lose no heat."""

    a = Port(doc="The connection, at the bottom.")
    T = Variable(
        "degC", thermal=True, doc="The mixed water: a state that starts at the fluid's temperature."
    )
    heat = Variable("J", account="stored", thermal=True, doc=Insulated.heat.doc)

    def _energy_balance(self, volume: Expr, more_ports: Sequence[Any] = ()) -> list[Expr]:
        """The thermal equations for a content of `volume`, in m3."""
        heat = self.fluid.heat_density * volume * self.T
        return [*_mixed_volume([self.a, *more_ports], self.T, volume), self.heat == heat]


def _count_from_zero(value: Any) -> int:
    return 0 if value == 0 else count(value)


def _level(value: Any) -> float:
    if not (is_number(value) and 0 <= value < math.inf):
        raise ValueError("give a level in m, from 0")
    return float(value)


class OpenTank(WithSidePorts, FillLimits, Vessel):
    """A tank that is open to the air, with its ports at the bottom.

    With the density rho and the gravity g::

        area level' = a.q + sum(side.q) - spill        a.p = side.p = rho g level

    The tank is full at `height` and empty at `min_level`. By default a run then stops with a
    `SolverError`. A full tank that spills loses the surplus over its rim. A tank that shuts blocks
    each port until the flow there would turn. So give each pipe a port of its own: pipes that share
    one can still feed each other while it is shut.
    """

    side: Any = Port(size=lambda tank: tank.side_ports, doc="Further connections, like `a`.")
    side_ports = Option(0, convert=_count_from_zero, doc="The number of ports in `side`.")
    when_empty = Option(
        "stop", convert=one_of("stop", "shut"), doc='"stop" ends the run, and "shut" the outflow.'
    )
    min_level = Option(0.0, convert=_level, doc="The level in m at which the tank is empty.")
    area = Parameter("m2", positive=True, doc="The horizontal cross-section.")
    height = Parameter(
        "m", default=None, positive=True, doc="The level when full. By default there is no limit."
    )
    level = Variable(
        "m",
        start=START_LEVEL,
        nominal=1.0,
        min=0,
        max=lambda tank: tank.height,
        doc="The height of the water above the port: a state.",
    )
    spill = Variable(
        "m3/s", size=only_if_it_can("spill"), doc="The flow over the rim, if it can spill."
    )
    spill_heat = Variable(
        "W",
        size=only_if_it_can("spill"),
        account="lost",
        thermal=True,
        doc="The heat that the spill carries away, above 0 degC.",
    )
    held = Variable(
        "Pa",
        size=lambda tank: 1 + tank.side_ports if tank._does("shut") else 0,
        nominal=MAX_BACK_PRESSURE,
        doc=f"{_HELD} At `a`, and then at each of `side`.",
    )

    def equations(self) -> list[Expr]:
        area, level, ports = self.area, self.level, [self.a, *self.side]
        room = None if self.height is None else area * (self.height - level)
        filling = Filling(area * (level - self.min_level), room, area * LEVEL_TOLERANCE)
        net_inflow = sum(port.q for port in ports)
        spill = self._excess("spill", net_inflow, filling)
        weight = self.fluid.density_at(self.T) * GRAVITY * level

        equations = [area * der(level) == net_inflow - spill]
        for port, held in zip_longest(ports, ca.vertsplit(self.held)):
            back_pressure, shutting = self._back_pressure(port.q, held, filling)
            equations += [port.p == weight + back_pressure, *shutting]
        return equations + ([self.spill == spill] if self._does("spill") else [])

    def thermal_equations(self) -> list[Expr]:
        dead_level = DEAD_LEVEL + (LEVEL_TOLERANCE if self.when_empty == "shut" else 0)
        equations = self._energy_balance(self.area * (self.level + dead_level), self.side)
        if self._does("spill"):
            equations.append(self.spill_heat == self.fluid.heat_density * self.spill * self.T)
        return equations

    def limits(self) -> dict[str, Expr]:
        level, tolerance = self.level, LEVEL_TOLERANCE
        margins = self._margin(self.when_empty, "ran empty", level - self.min_level, tolerance)
        if self.height is not None:
            margins |= self._margin(self.when_full, "ran full", self.height - level, tolerance)
        return margins

    def check(self) -> None:
        _check_start_fits(self, "level", self.height)
        if self.height is None and self.when_full != "stop":
            raise ModelError(f"'{self.path}' needs a `height` at which to {self.when_full}.")
        lowest = f"its `min_level` of {self.min_level:g} m"
        if self.height is not None and self.height <= self.min_level:
            raise ModelError(f"'{self.path}' needs a `height` above {lowest}.")
        level = self.given().get("level", START_LEVEL)
        if level < self.min_level:
            raise ModelError(f"'{self.path}' needs a start `level` of at least {lowest}.")
        if self.when_full != "stop" and level > self.height:
            raise ModelError(
                f"'{self.path}' needs a start `level` of at most its `height` of {self.height:g} m."
            )


class ExpansionVessel(Vessel):
    """A closed vessel in which the water compresses a cushion of gas.

    The gas follows a polytropic law. With the atmospheric pressure p_atm::

        V' = a.q        a.p + p_atm = (precharge + p_atm) (volume / (volume - V))^exponent

    A run stops with a `SolverError` when the vessel runs empty or full.
    """

    volume = Parameter("m3", positive=True, doc="The total volume of water and gas.")
    precharge = Parameter(
        "Pa", min=0, typical=(1e3, 2e7), doc="The gauge pressure of the gas without any water."
    )
    exponent = Parameter(
        default=1.0, min=1, max=1.7, doc="The polytropic exponent. 1 is isothermal."
    )
    V = Variable(
        "m3",
        start=lambda vessel: vessel.volume / 3,
        nominal=lambda vessel: vessel.volume,
        min=0,
        max=lambda vessel: vessel.volume,
        doc="The volume of water: a state that starts at a third of the `volume`.",
    )

    def equations(self) -> list[Expr]:
        pressure_ratio = (self.volume / (self.volume - self.V)) ** self.exponent
        return [
            der(self.V) == self.a.q,
            self.a.p == (self.precharge + ATMOSPHERE) * pressure_ratio - ATMOSPHERE,
        ]

    def thermal_equations(self) -> list[Expr]:
        return self._energy_balance(self.V + DEAD_VOLUME_FRACTION * self.volume)

    def limits(self) -> dict[str, Expr]:
        return {
            "ran empty": self.V / self.volume,
            "ran full": MAX_FILL_FRACTION - self.V / self.volume,
        }

    def check(self) -> None:
        _check_start_fits(self, "V", self.volume * MAX_FILL_FRACTION)


def _mixed_volume(ports: Sequence[Any], T: Expr, volume: Expr, loss: Expr = 0) -> list[Expr]:
    """The energy balance of a mixed volume that fills and empties through its ports.

    Only entering water changes its temperature. `loss` is a heat flow divided by rho c, in m3 K/s.
    """
    gain = sum(inflow(port.q) * (port.T_in - T) for port in ports)
    return [der(T) == (gain - loss) / volume, *(port.T_out == T for port in ports)]


def _check_start_fits(tank: Component, name: str, maximum: float | None) -> None:
    """Raise `ModelError` if the variable `name` was given a start value above `maximum`."""
    start = tank.given().get(name)
    if start is not None and maximum is not None and start > maximum:
        unit = tank.fields[name].unit
        raise ModelError(
            f"'{tank.path}.{name}' is {start:g} {unit}, but there is room for {maximum:g} {unit}."
        )
