"""The parts that stand for each element of a pandapipes network."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

from ..components import (
    CentrifugalPump,
    FlowSource,
    Fluid,
    HeatConsumer,
    HeaterCooler,
    MinorLoss,
    ModelError,
    Offtake,
    Pipe,
    PressureSource,
    Pump,
    TwoPort,
    Valve,
)
from ..components.laws.constants import BAR, ZERO_CELSIUS
from ..components.support.messages import listing
from .pandapipes_curves import Liquid, pump_curve, pump_polynomial
from .pandapipes_grid import CIRCULATION, Grid, Node, fixes
from .pandapipes_tables import Row, attributes, inside, number

_SETTINGS = ("qext_w", "controlled_mdot_kg_per_s", "deltat_k", "treturn_k")
_NO_LIMIT = -60.0
"""A `T_min` in degC that never acts, since pandapipes' consumers have none."""
_ANY_DIAMETER = 0.1
"""In m, for parts without loss."""


def transfer_coefficient(pipe: Row) -> float:
    """In W/(m2 K). Older files call it alpha."""
    return pipe.number("u_w_per_m2k" if "u_w_per_m2k" in pipe.cells else "alpha_w_per_m2k", 0.0)


def given_temperature(row: Row) -> float:
    """That of an external grid or a circulation pump, in degC."""
    return row.number("t_k" if row.table == "ext_grid" else "t_flow_k") - ZERO_CELSIUS


def _diameter(row: Row) -> float:
    if "diameter_m" in row.cells and "inner_diameter_mm" not in row.cells:
        return row.number("diameter_m")
    return row.number("inner_diameter_mm") / 1e3


class Parts:
    """Makes them. The first part of an element bears its name, and the others a suffix to it."""

    def __init__(
        self, contents: Mapping[str, Any], grid: Grid, liquid: Liquid, fluid: Fluid, thermal: bool
    ) -> None:
        self.contents, self.grid, self.liquid = contents, grid, liquid
        self.fluid, self.thermal = fluid, thermal
        options = attributes(contents.get("user_pf_options") or {}, "'user_pf_options'")
        self.friction = options.get("friction_model")
        self.ambient = number(options.get("ambient_temperature", 293.15), "'ambient_temperature'")

    def between(self, row: Row) -> list[TwoPort]:
        """The parts in series, from the element's first junction to its second."""
        makers: dict[str, Callable[[Row], list[TwoPort]]] = {
            "pipe": self._pipe,
            "valve": self._valve,
            "pump": self._pump,
            "flow_control": self._flow_control,
            "heat_consumer": self._heat_consumer,
            "heat_exchanger": self._heat_exchanger,
            **dict.fromkeys(CIRCULATION, self._circulation_pump),
        }
        parts = makers[row.table](row)
        if row.table != "pipe" and (rise := self._rise(row)):
            parts.append(Pipe(f"{row.name}_rise", length=0, diameter=_ANY_DIAMETER, rise=rise))
        return parts

    def at(self, node: Node) -> list[Offtake | PressureSource]:
        """The sinks and sources at a junction, and one source for all that fix its pressure."""
        rows = [row for row in self.grid.at[node] if self.grid.ends[row][-1] == node]
        flows, pressures, temperatures, name = {}, [], [], ""
        for row in rows:
            with inside(str(row)):
                if row.table in ("sink", "source"):
                    row.require("mdot_kg_per_s")
                    mass = row.number("mdot_kg_per_s", 0.0) * row.number("scaling", 1.0)
                    flows[row.name] = (mass if row.table == "sink" else -mass) / self.fluid.density
                if fixes(row, "p"):
                    grid = row.table == "ext_grid"
                    pressures.append(BAR * row.number("p_bar" if grid else "p_flow_bar"))
                    name = name or (row.name if grid else f"{row.name}_pressure")
                if self.thermal and fixes(row, "t"):
                    temperatures.append(given_temperature(row))
                    setter = row
        T = sum(temperatures) / len(temperatures) if temperatures else None
        pumps = any(row.table in CIRCULATION for row in rows)
        if T is not None and not (pressures or pumps or min(flows.values(), default=0) < 0):
            raise ModelError(
                f"{setter} fixes the temperature at junction {node[0]}, where no water enters the "
                "network. Put a source or a pressure there, or use a circulation pump."
            )
        own = self._own_temperature(node) if self.thermal and T is None else T
        branches = sum(len(self.grid.ends[row]) == 2 for row in self.grid.at[node])
        alone = bool(pressures) or (branches == 1 and sum(flows.values()) < 0)
        parts: list[Offtake | PressureSource] = [
            Offtake(key, q=q, T=T if q < 0 and not alone else own) for key, q in flows.items()
        ]
        if pressures:
            parts.append(PressureSource(name, p=sum(pressures) / len(pressures), T=own))
        return parts

    def _own_temperature(self, node: Node) -> float:
        return self.grid.junction_value(node, "tfluid_k") - ZERO_CELSIUS

    def _rise(self, row: Row) -> float:
        a, b = (self.grid.junction_value(node, "height_m", 0.0) for node in self.grid.ends[row])
        return b - a

    def _flow(self, row: Row, column: str) -> float:
        return row.number(column) / self.fluid.density

    def _pipe(self, row: Row) -> list[TwoPort]:
        if row.number("qext_w", 0.0):
            raise ModelError("A pipe's 'qext_w' is not supported. Use a heat exchanger.")
        diameter = _diameter(row)
        sections = int(row.number("sections", 1.0))  # pandapipes drops a fraction too
        if sections < 1:
            raise ModelError(f"'sections' is {row.number('sections'):g}, but must be at least 1.")
        pipe = Pipe(
            row.name,
            length=1e3 * row.number("length_km"),
            diameter=diameter,
            roughness=row.number("k_mm") / 1e3,
            # pandapipes applies the coefficient to each section.
            minor_loss=row.number("loss_coefficient", 0.0) * sections or None,
            rise=self._rise(row) or None,
        )
        if self.thermal:
            outer = row.number("outer_diameter_mm", 1e3 * diameter) / 1e3
            pipe.heat_loss = transfer_coefficient(row) * math.pi * outer
            pipe.ambient = (row.number("text_k", 0.0) or self.ambient) - ZERO_CELSIUS
        return [pipe]

    def _fitting(self, row: Row) -> MinorLoss:
        zeta = row.number("loss_coefficient", 0.0)
        return MinorLoss(row.name, zeta=zeta, diameter=_diameter(row) if zeta else _ANY_DIAMETER)

    def _valve(self, row: Row) -> list[TwoPort]:
        """Without a loss there is nothing for an `opening` to scale, so it is a mere fitting."""
        fitting = self._fitting(row)
        if not fitting.zeta:
            return [fitting]
        area = math.pi / 4 * fitting.diameter**2
        return [Valve(row.name, theta=fitting.zeta * self.fluid.density / (2 * area**2))]

    def _pump(self, row: Row) -> list[TwoPort]:
        lift = pump_polynomial(self.contents, str(row.get("std_type")))
        if not lift.order:
            return [Pump(row.name, lift=BAR * max(float(lift(0)), 0.0))]
        # pandapipes enters the curve with the volume that the mass flow would have at 0 degC.
        swell = self.liquid.value("density", 0.0) / self.fluid.density
        return [CentrifugalPump(row.name, curve=[(swell * q, p) for q, p in pump_curve(lift)])]

    def _circulation_pump(self, row: Row) -> list[TwoPort]:
        pump: TwoPort
        if row.table == "circ_pump_mass":
            pump = FlowSource(row.name, q=self._flow(row, "mdot_flow_kg_per_s"))
        else:
            pump = Pump(row.name, lift=BAR * row.number("plift_bar"))
        if not self.thermal:
            return [pump]
        outlet = self.grid.ends[row][1]
        T = given_temperature(row) if fixes(row, "t") else self._own_temperature(outlet)
        return [pump, HeaterCooler(f"{row.name}_heat", T_supply=T)]

    def _flow_control(self, row: Row) -> list[TwoPort]:
        if not row.flag("control_active"):
            return [MinorLoss(row.name, zeta=0, diameter=_ANY_DIAMETER)]
        return [FlowSource(row.name, q=self._flow(row, "controlled_mdot_kg_per_s"))]

    def _heat_exchanger(self, row: Row) -> list[TwoPort]:
        return [self._fitting(row), HeaterCooler(f"{row.name}_heat", power=-row.number("qext_w"))]

    def _heat_consumer(self, row: Row) -> list[TwoPort]:
        given = [column for column in _SETTINGS if row.has(column)]
        if len(given) != 2 or given == ["deltat_k", "treturn_k"]:
            raise ModelError(
                f"It has {listing(given) or 'no settings'}, but needs two of {listing(_SETTINGS)}, "
                "at least one of them the heat or the mass flow."
            )
        heat, mass, drop, back = (row.number(column, 0.0) for column in _SETTINGS)
        if given == ["qext_w", "treturn_k"]:
            if heat < 0:
                raise ModelError("A negative 'qext_w' with a 'treturn_k' is not supported.")
            return [HeatConsumer(row.name, demand=heat, T_return=back - ZERO_CELSIUS)]
        if given == ["qext_w", "deltat_k"]:
            if not drop or heat / drop < 0:
                raise ModelError("'deltat_k' must have the sign of 'qext_w', and not be zero.")
            if drop > 0:
                return [HeatConsumer(row.name, demand=heat, T_drop=drop, T_min=_NO_LIMIT)]
            mass = heat / (self.fluid.heat_capacity * drop)
        if mass < 0:
            raise ModelError("'controlled_mdot_kg_per_s' is negative. Swap the junctions instead.")
        q = mass / self.fluid.density
        if "treturn_k" in given:
            cooler = HeaterCooler(f"{row.name}_heat", T_supply=back - ZERO_CELSIUS)
            return [FlowSource(row.name, q=q), cooler]
        if "qext_w" not in given:
            heat = mass * self.fluid.heat_capacity * drop
        if heat < 0:
            return [FlowSource(row.name, q=q), HeaterCooler(f"{row.name}_heat", power=-heat)]
        return [HeatConsumer(row.name, demand=heat, flow=q, T_min=_NO_LIMIT)]
