"""Steady states."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import casadi as ca
import numpy as np

from ..components import ModelError, Parameter, SolverError
from ..components.support.errors import warn
from ..components.support.messages import listing
from ..network import Model
from ..network.initialization.consistent import ConsistentInitializer, Point
from ..network.initialization.inputs import Drive, prepare
from ..network.initialization.start_values import initial
from ..network.numerics.scaled_system import NumericSystem, cached, scaled
from ..network.symbolic.arrays import Mask
from .integration.limit_events import ALLOWANCE, passed_limit
from .integration.pseudo_transient import relax
from .results.energy import POWER_ACCOUNTS, EnergyBalance, account
from .results.result import Result, Snapshot
from .results.trajectory import Trajectory
from .results.vapour_check import check_vapour

StartArgument: TypeAlias = Literal["steady"] | Mapping[str, Any] | None


def steady_state(
    model: Model,
    *,
    inputs: Mapping[str, Any] | None = None,
    parameters: Mapping[str, float] | None = None,
    start: StartArgument = None,
    t: float = 0.0,
) -> Snapshot:
    """Every variable where the model comes to rest, with its signals held at their values at `t`.

    A store that nothing regulates stays at its start value, with a warning if it is filling or
    emptying. Sampled blocks hold their start values. The other arguments are as in `simulate`.
    """
    model, drive = prepare(model, inputs, parameters)
    initializer, flat = ConsistentInitializer(model), model._flat
    t = Parameter("s").checked(t, "t")
    point = starting_point(initializer, drive, t, None if isinstance(start, str) else start)
    point, drifting = settle(initializer, point)
    if drifting:
        warn(
            f"{listing(drifting)} cannot come to rest under these inputs. The result is the "
            "steady flow with that held at its start value."
        )
    held = [flat.name(slot) for slots in flat.held_outputs.values() for slot in slots]
    if held := [name for name in held if "._" not in name]:
        warn(f"Sampled blocks do not act in a steady state: {listing(held)} kept the start value.")
    trajectory = Trajectory.at(model, point)
    check_vapour(trajectory)

    def powers() -> EnergyBalance:
        flows = {name: float(account(trajectory, name)[0]) for name in POWER_ACCOUNTS}
        return EnergyBalance(stored=_storing(initializer, point) if drifting else 0.0, **flows)

    return Snapshot(trajectory, energy=powers)


def _storing(initializer: ConsistentInitializer, point: Point) -> float:
    """The rate at which the stored heat grows, as in a tank that is being charged."""
    s = initializer.scaled
    rate = s.bind(ca.densify(ca.jtimes(s.stored_heat(), s.x, s.equations[0])))
    return float(rate(*initializer.arguments(point))[0])


def starting_point(
    initializer: ConsistentInitializer, drive: Drive, t: float, start: StartArgument
) -> Point:
    if isinstance(start, Result | Snapshot):
        return initial(initializer, drive, t, earlier=getattr(start, "final", start))
    if isinstance(start, Mapping | None):
        return initial(initializer, drive, t, given=start)
    if not isinstance(start, str) or start != "steady":
        raise ModelError(
            f"`start` must be 'steady', a mapping of names to values, or a result, not {start!r}."
        )
    point = initial(initializer, drive, t)
    return initializer.complete(settle(initializer, point)[0]._replace(forcing=point.forcing))


def settle(initializer: ConsistentInitializer, point: Point) -> tuple[Point, list[str]]:
    """The steady point, and the names of the states that were held although they change."""
    system, flat = initializer.model._integrated_system, initializer.flat
    s = scaled(system)
    begin = initializer.complete(point._replace(forcing=point.forcing.frozen()))
    if not s.nx:
        return begin, []
    P = begin.forcing.packed()
    limits = np.array(sorted(flat.limits), np.int64)
    held = cached(system, "integrators", lambda: _integrators(s))
    while True:
        y, steady = relax(initializer, begin, held)
        point = begin._replace(x=y[: s.nx] * s.x_nominal)
        if system is initializer.system:
            point = point._replace(z=y[s.nx :] * s.z_nominal)
        passed = limits[~(initializer.values(point, limits) >= -ALLOWANCE)]
        if steady:
            break
        stores = np.isin(system.x, initializer.system.depends_on(passed)) & ~held
        if not stores.any():
            break
        held = held | stores
    rates = np.abs(s.both(y[: s.nx], y[s.nx :], P)[: s.nx])
    if not steady:
        rates = np.nan_to_num(rates, nan=np.inf) * ~held
        worst = [k for k in np.argsort(-rates)[:4] if rates[k] >= 1e-2 * rates.max()]
        raise SolverError(
            f"No steady state was found: {listing(flat.name(system.x[k]) for k in worst)} keeps "
            "changing. Look there for a setpoint that cannot be reached, a loop without friction, "
            "heat with nowhere to go, or a controller that never settles."
        )
    if len(passed):
        raise SolverError(f"Before a steady state, {passed_limit(initializer, int(passed[0]))}.")
    return initializer.complete(point), [flat.name(k) for k in system.x[held & (rates > 1e-11)]]


def _integrators(s: NumericSystem) -> Mask:
    """The states that have no influence on their own rate, such as an uncontrolled volume."""
    pattern = s.jacobian.function.sparsity_out(0)
    rows, columns = (np.array(a, np.int64) for a in pattern.get_triplet())
    own = np.arange(s.nx)
    whole = type(pattern).triplet(
        *pattern.shape, np.r_[rows, own].tolist(), np.r_[columns, own].tolist()
    )
    _, row_order, column_order, starts, *_ = whole.btf()
    alone = np.array(starts[:-1])[np.diff(starts) == 1]
    row, column = np.take(row_order, alone), np.take(column_order, alone)
    return np.isin(own, np.setdiff1d(row[row == column], rows[rows == columns]))
