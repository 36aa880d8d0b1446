"""The unit and the usual size of every slot. Solvers divide by the size, out of sight."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from ...components import Parameter
from ...components.support.types import Array
from .template import LINEAR
from .variable_index import Group

if TYPE_CHECKING:
    from .flat_dae import FlatDAE

NOMINAL_BY_UNIT = {"Pa": 1e5, "degC": 100.0, "K": 100.0, "W": 1e5, "J": 1e9}


def units_and_nominal_values(flat: FlatDAE) -> tuple[Any, Array]:
    """Slots that are equal share them, so a controller takes those of what it is wired to."""
    variables, root = flat.variables, flat.root
    unit = np.full(flat.size, "", object)
    declared = np.full(flat.size, np.nan)
    like = np.arange(flat.size)
    parameter = np.zeros(flat.size, bool)
    for group in variables.groups:
        for slots, field in zip(group.slots.T, group.template.fields, strict=True):
            unit[slots], parameter[slots] = field.unit, isinstance(field, Parameter)
            if field.like in group.template.index:
                like[slots] = group.slots[:, group.template.index[field.like]]
            if callable(field.nominal):
                sizes = [field.nominal(variables.components[k]) for k in group.components]
                declared[slots] = [abs(size) if size else np.nan for size in sizes]
            elif field.nominal:
                declared[slots] = field.nominal
    nominal = np.full(flat.size, np.nan)
    np.fmin.at(nominal, root, declared)
    magnitude = np.abs(flat.value)
    for slot, signal in flat.signals.items():
        magnitude[slot] = np.abs(signal.extent()).max()
    magnitude[magnitude == 0] = np.nan
    flows = unit == "m3/s"
    nominal = np.where(parameter | (flows & np.isnan(nominal)), magnitude, nominal)
    sizes = nominal[flows & ~np.isnan(nominal)]
    by_unit = {**NOMINAL_BY_UNIT, "m3/s": float(np.median(sizes)) if len(sizes) else 1e-2}
    borrowing = np.flatnonzero(like != np.arange(flat.size))
    for _ in range(3):
        named = np.flatnonzero((unit != "") & (unit[root] == ""))
        unit[root[named]] = unit[named]
        unit = np.where(unit == "", unit[root], unit)
        blank = borrowing[unit[borrowing] == ""]
        unit[blank] = unit[like[blank]]
        blank = borrowing[np.isnan(nominal[root[borrowing]])]
        nominal[root[blank]] = nominal[root[like[blank]]]
    for name, size in by_unit.items():
        nominal[np.isnan(nominal) & (unit == name)] = size
    nominal = nominal[root]
    for group in variables.groups:
        _infer(group, np.nan_to_num(flat.value), nominal)
    fallback = np.where(flat.status[root] > 0, magnitude[root], np.fmax(magnitude[root], 1))
    return unit, np.nan_to_num(np.where(np.isnan(nominal), fallback, nominal)[root], nan=1.0)


def _infer(group: Group, values: Array, nominal: Array) -> None:
    """Size a state from a linear equation such as V == compliance * p."""
    t = group.template
    law, column, how, _ = t.entries
    for j in np.unique(column[(law < t.count) & (column >= t.size)] - t.size).tolist():
        slots = group.slots[:, j]
        for e in law[(column == j) & (law < t.count)].tolist():
            if np.isnan(nominal[slots]).any() and not t.has_rate[e]:
                others = column[(law == e) & (column != j)]
                if len(others) and (how[law == e] == LINEAR).all():
                    slope = ca.densify(ca.gradient(t.residual[e], t.values))
                    f = ca.Function("slope", [t.values, t.time], [slope])
                    c = np.abs(f(values[group.slots].T, 0).full().T)
                    with np.errstate(all="ignore"):
                        size = (c[:, others] * nominal[group.slots[:, others]]).max(1) / c[:, j]
                    usable = np.isnan(nominal[slots]) & np.isfinite(size) & (size > 0)
                    nominal[slots[usable]] = size[usable]
