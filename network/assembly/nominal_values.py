"""The unit and the nominal value of every slot.

A nominal value is the usual magnitude of a variable. The solvers divide by it, so that one
tolerance suits pressures of 1e5 Pa and flows of 1e-3 m3/s. Slots that are aliases have the same
one, so a controller takes that of the variable to which it is wired. The first of these applies:

1. For a parameter, the magnitude of its value.
2. The smallest `nominal` that a field among the aliases declares.
3. For a flow, the magnitude of its given value or start.
4. The nominal value of the field that it is declared to be `like`.
5. The default for its unit. For a flow that is the median of the other flows.
6. For a state, what a linear equation gives from the nominal values of its other variables.
7. The magnitude of its value or start, but at least 1 for an unknown. Without either, 1.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...components import Parameter
from ...components.support.types import Array
from ..symbolic.arrays import Ints, Mask
from .given_values import GivenValues
from .template import Linearity
from .variable_index import Group, VariableIndex

NOMINAL_BY_UNIT = {"Pa": 1e5, "degC": 100.0, "K": 100.0, "W": 1e5, "J": 1e9}
"""The orders of magnitude in a district heating network."""

_FLOW_UNIT = "m3/s"

_DEFAULT_FLOW = 1e-2
"""In m3/s. The nominal flow of a network in which nothing indicates one."""

_INHERITANCE_PASSES = 3
"""A unit or a nominal value is handed on through a chain of at most this many `like` fields."""


class Scales(NamedTuple):
    """Two arrays with an entry for each slot."""

    unit: Any
    nominal: Array


class _Declarations(NamedTuple):
    """What the field of each slot declares."""

    unit: Any
    nominal: Array
    """NaN if it declares none."""
    like: Ints
    """The slot of the field that it is `like`, or else the slot itself."""
    is_parameter: Mask


def units_and_nominal_values(variables: VariableIndex, given: GivenValues, root: Ints) -> Scales:
    """Apply the module's rules in order. Meanwhile NaN marks a nominal value that is still open."""
    unit, declared, like, is_parameter = _read_declarations(variables)
    magnitude = _magnitudes(given)

    nominal = np.full(variables.size, np.nan)
    np.fmin.at(nominal, root, declared)
    is_flow = unit == _FLOW_UNIT
    nominal = np.where(is_parameter | (is_flow & np.isnan(nominal)), magnitude, nominal)
    flows = nominal[is_flow & ~np.isnan(nominal)]
    typical_flow = float(np.median(flows)) if len(flows) else _DEFAULT_FLOW

    _inherit(unit, nominal, like, root)
    for name, default in (NOMINAL_BY_UNIT | {_FLOW_UNIT: typical_flow}).items():
        nominal[np.isnan(nominal) & (unit == name)] = default
    nominal = nominal[root]

    values = np.nan_to_num(given.value)
    for group in variables.groups:
        _infer_for_states(group, values, nominal)

    fallback = np.where(given.is_known, magnitude, np.fmax(magnitude, 1))[root]
    nominal = np.where(np.isnan(nominal), fallback, nominal)
    return Scales(unit, np.nan_to_num(nominal[root], nan=1.0))


def _read_declarations(variables: VariableIndex) -> _Declarations:
    unit = np.full(variables.size, "", object)
    nominal = np.full(variables.size, np.nan)
    like = np.arange(variables.size)
    is_parameter = np.zeros(variables.size, bool)
    for group in variables.groups:
        template = group.template
        for slots, field in zip(group.slots.T, template.fields, strict=True):
            unit[slots] = field.unit
            is_parameter[slots] = isinstance(field, Parameter)
            if field.like in template.index:
                like[slots] = group.slots[:, template.index[field.like]]
            if callable(field.nominal):
                values = [field.nominal(variables.components[k]) for k in group.components]
                nominal[slots] = [abs(value) if value else np.nan for value in values]
            elif field.nominal:
                nominal[slots] = field.nominal
    return _Declarations(unit, nominal, like, is_parameter)


def _magnitudes(given: GivenValues) -> Array:
    """The absolute value or start of each slot, or the peak of its signal. Zero becomes NaN."""
    magnitude = np.abs(given.value)
    for slot, signal in given.signals.items():
        magnitude[slot] = np.abs(signal.extent()).max()
    magnitude[magnitude == 0] = np.nan
    return magnitude


def _inherit(unit: Any, nominal: Array, like: Ints, root: Ints) -> None:
    """Fill in open units and nominal values, in place, from aliases and from `like` fields."""
    heirs = np.flatnonzero(like != np.arange(len(like)))
    for _ in range(_INHERITANCE_PASSES):
        # A unit passes from any alias to the root, and from the root to all aliases.
        has_unit = unit != ""
        donors = np.flatnonzero(has_unit & ~has_unit[root])
        unit[root[donors]] = unit[donors]
        unit[~has_unit] = unit[root[~has_unit]]

        without_unit = heirs[unit[heirs] == ""]
        unit[without_unit] = unit[like[without_unit]]
        without_nominal = heirs[np.isnan(nominal[root[heirs]])]
        nominal[root[without_nominal]] = nominal[root[like[without_nominal]]]


def _infer_for_states(group: Group, values: Array, nominal: Array) -> None:
    """Fill in open nominal values of states, in place, from equations such as V == compliance * p.

    In a linear equation sum(c_j v_j) = 0, the state's term is taken to be as large as the largest
    of the other terms.
    """
    template = group.template
    entries = template.entries
    for state in template.differentiated:
        slots = group.slots[:, state]
        for equation in entries.row[(entries.column == state) & (entries.row < template.count)]:
            is_open = np.isnan(nominal[slots])
            if not is_open.any():
                break
            in_equation = entries.row == equation
            others = entries.column[in_equation & (entries.column != state)]
            is_linear = (entries.linearity[in_equation] == Linearity.LINEAR).all()
            if template.has_rate[equation] or not is_linear or not len(others):
                continue
            coefficients = np.abs(_coefficients(group, int(equation), values))
            with np.errstate(all="ignore"):
                other_terms = coefficients[:, others] * nominal[group.slots[:, others]]
                estimate = other_terms.max(axis=1) / coefficients[:, state]
            usable = is_open & np.isfinite(estimate) & (estimate > 0)
            nominal[slots[usable]] = estimate[usable]


def _coefficients(group: Group, equation: int, values: Array) -> Array:
    """The gradient of an equation at `values`, with a row for each instance."""
    template = group.template
    gradient = ca.densify(ca.gradient(template.residual[equation], template.values))
    f = ca.Function("coefficients", [template.values, template.time], [gradient])
    return np.asarray(f(values[group.slots].T, 0).full().T)
