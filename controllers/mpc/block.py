"""Model predictive control as a sampled block."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...components import Component, Held, Input, ModelError, Option, Parameter
from ...components.language.arguments import count, one_of
from ...components.language.component import Sampler
from ...components.language.fields import Ref
from ...components.language.signal import Signal
from ...components.support.errors import warn
from ...components.support.messages import format_time, listing, suggestion
from ...components.support.types import Array
from ...network import DAE, Model, Vector
from ...network.export.input_signals import warn_of_sampled_blocks
from ..sampled import period
from .planner import Forecast, Planner, Solve
from .terms import Constraint, Term
from .transcription import Problem

Limits = tuple[float | None, float | None]

_HINTS = {
    "Infeasible_Problem_Detected": " Soft constraints can always be met.",
    "Maximum_Iterations_Exceeded": (
        " If the model saturates (a capacity, a PI's limits, a shut valve), state that limit as a "
        "Constraint instead."
    ),
}


class MPC(Component):
    """Every `period` seconds, plans `controls` over the next `horizon` seconds with `model`.

    `controls` maps inputs of the model to their (lower, upper) limits; wire each `output(name)`
    to the plant. The plan minimises the integral over time of `cost(v)`, plus `terminal_cost(v)`
    at the horizon's end, where `v[name]` is any variable or forecast.

    `forecasts` gives inputs of the model, or names without a dot such as "price", as a number,
    a signal, or a function of the present time that returns one. Other inputs keep the model's
    own values and signals. `parameters` replaces values of the model.

    Each state of the model is read from the plant's variable of the same name. `measured` maps
    a state to another name instead, or to a function of (t, the plant's variables).

    Each period is `elements` Radau elements of `degree` points, at which the constraints hold.
    In a thermal model, heat changes direction with a flow over `smoothing` times that flow's
    nominal size. `ipopt` takes that solver's options. When a solve fails, the block warns and
    applies the rest of its last plan. `log` has a `Solve` for each sample of the latest run.
    """

    period = Option(convert=period)

    def __init__(
        self,
        name: str,
        model: Model,
        *,
        period: float,
        horizon: float,
        controls: Mapping[str, Limits],
        cost: Term | None = None,
        terminal_cost: Term | None = None,
        constraints: Sequence[Constraint] = (),
        forecasts: Mapping[str, Forecast] | None = None,
        parameters: Mapping[str, float] | None = None,
        measured: Mapping[str, str | Callable[[float, Any], Any]] | None = None,
        degree: int = 2,
        elements: int = 1,
        smoothing: float = 0.01,
        ipopt: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(name, period=period)
        grid = self._grid(horizon, elements, degree)
        controls, forecasts, measured = (
            self._by_name(given or {}, key)
            for key, given in dict(
                controls=controls, forecasts=forecasts, measured=measured
            ).items()
        )
        if not controls:
            raise ModelError(f"'{name}' needs at least one of the model's inputs in `controls`.")
        if cost is None and terminal_cost is None:
            raise ModelError(f"'{name}' needs a `cost` or a `terminal_cost`.")
        constraints = [constraints] if isinstance(constraints, Constraint) else constraints
        if not isinstance(constraints, Sequence) or not all(
            isinstance(c, Constraint) for c in constraints
        ):
            raise ModelError(f"'{name}.constraints' must be a list of Constraint(...).")
        others = [key for key in forecasts if "." not in key]
        driven = [key for key in forecasts if "." in key]
        if not isinstance(model, Model):
            raise ModelError(f"'{name}' needs a model from net.assemble(), not {model!r}.")
        parameters = self._by_name(parameters or {}, "parameters")
        slots = [model._layout.slot(key) for key in [*controls, *driven]]
        if twice := [model._flat.name(slot) for slot in slots if slots.count(slot) > 1]:
            raise ModelError(f"{listing(twice)} is named twice in `controls` and `forecasts`.")
        model = model._with_symbolic([*controls, *driven], parameters)
        model = model.reduce() if isinstance(model, DAE) else model
        for key, value in parameters.items():
            model._layout.field(model._layout.slot(key)).checked(value, key)
        bounds, sizes = self._declare_outputs(model, controls)
        inputs, values = _inputs(model, [*controls], forecasts), model.p.pack(parameters)
        warn_of_sampled_blocks(model._flat)
        costs = cost, terminal_cost
        smoothing = Parameter(min=0, max=0.5).checked(smoothing, f"{name}.smoothing")
        options = self._by_name(ipopt or {}, "ipopt")
        problem = Problem(
            model, [*controls], sizes, others, costs, constraints, grid, smoothing, options
        )
        self._planner = Planner(model, problem, bounds, inputs, values)
        self._states: Vector = model.x
        self._measured = measured
        self._read = {k for key in measured for k in model.x._positions(key)}
        self.log: list[Solve] = []
        """One entry for each solve of the latest run."""

    def _by_name(self, given: Any, what: str) -> dict[str, Any]:
        if not isinstance(given, Mapping):
            raise ModelError(f"Give '{self.name}.{what}' as a mapping by name, not {given!r}.")
        return {str(getattr(key, "name", key)): value for key, value in given.items()}

    def _grid(self, horizon: float, elements: int, degree: int) -> tuple[float, int, int, int]:
        horizon = Parameter("s", positive=True).checked(horizon, f"{self.name}.horizon")
        periods = round(horizon / self.period)
        if not 1 <= periods <= 10_000 or abs(periods * self.period - horizon) > 1e-9 * horizon:
            raise ModelError(
                f"'{self.name}.horizon' is {horizon:g} s, but must be from 1 to 10,000 whole "
                f"periods of {self.period:g} s."
            )
        Option(convert=one_of(1, 2, 3, 4, 5)).checked(degree, f"{self.name}.degree")
        elements = Option(convert=count).checked(elements, f"{self.name}.elements")
        return self.period, periods, elements, int(degree)

    def _declare_outputs(
        self, model: Model, controls: Mapping[str, Any]
    ) -> tuple[dict[str, tuple[float, float]], Array]:
        """Each control's limits, within its input's own, and the size to scale it by."""
        known = model.select(controls)
        self._outputs: dict[str, str] = {}
        bounds, sizes = {}, []
        for k, (key, limits) in enumerate(controls.items()):
            try:
                low, high = (
                    own if limit is None else float(limit)
                    for limit, own in zip(limits, (known.lower[k], known.upper[k]), strict=True)
                )
            except (TypeError, ValueError):
                low = high = np.nan
            if not known.lower[k] <= low <= high <= known.upper[k]:
                raise ModelError(
                    f"The limits of the control '{key}' must be (lower, upper), in order and "
                    f"within {known.lower[k]:g} to {known.upper[k]:g}, not {limits!r}."
                )
            bounds[key], reach = (low, high), max(abs(low), abs(high))
            sizes.append(reach if 0 < reach < 10 * known.nominal[k] else known.nominal[k])
            middle = (low + high) / 2 if reach < np.inf else 0.0
            start = np.clip(np.nan_to_num(known.default[k], nan=middle), low, high)
            local = re.sub(r"\W", "_", key)
            self._outputs[key] = local = f"{local}_{k}" if local in self.fields else local
            self.declare(local, Held(known.units[k], start=float(start), nominal=sizes[-1]))
        return bounds, np.array(sizes)

    def output(self, control: str) -> Ref:
        """The block's output for a control, to `connect` to an input of the plant."""
        control = getattr(control, "name", control)
        if control not in self._outputs:
            near = suggestion(str(control), self._outputs)
            raise ModelError(f"'{self.path}' has no control '{control}'. {near}")
        return Ref(self, self._outputs[control])

    def solve(
        self,
        t: float = 0.0,
        state: Mapping[str, Any] | None = None,
        previous: Mapping[str, float] | None = None,
    ) -> Solve:
        """Plan once, outside a run, starting warm from the plan before if it reaches `t`.

        `state` is as for `model.x.pack`. `previous` holds the controls now in force.
        """
        held = {key: self.fields[local].value(self) for key, local in self._outputs.items()}
        for key, value in self._by_name(previous or {}, "previous").items():
            self.output(key)
            held[key] = Parameter().checked(value, key)
        t = Parameter("s").checked(t, "t")
        return self._planner.solve(t, self._states.pack(state), np.array(list(held.values())))

    def sampler(self, model: Any) -> tuple[float, Sampler]:
        names = [name for k, name in enumerate(self._states.names) if k not in self._read]
        sources = {**dict(zip(names, names, strict=True)), **self._measured}
        sources = {key: getattr(source, "name", source) for key, source in sources.items()}
        wanted = [source for source in sources.values() if not callable(source)]
        if lacking := [source for source in wanted if not model._layout.has(source)]:
            raise ModelError(
                f"'{self.name}' needs {listing(map(str, lacking))}, which the plant does not have. "
                "Say where the model's states come from with measured={state: name or function}."
            )
        self._planner.reset()
        self.log.clear()

        def sample(t: float, now: Mapping[str, float]) -> Mapping[str, float]:
            state = {k: s(t, now) if callable(s) else now[s] for k, s in sources.items()}
            held = {key: now[f"{self.name}.{local}"] for key, local in self._outputs.items()}
            self.log.append(solve := self.solve(t, state, held))
            controls = solve.controls
            if not solve.success:
                controls, doing = self._planner.fallback(t) or (held, "holds its outputs")
                hint = _HINTS.get(solve.status, "")
                warn(
                    f"'{self.name}' found no plan at t = {format_time(t)} ({solve.status}), so it "
                    f"{doing}.{hint}"
                )
            return {local: controls[key] for key, local in self._outputs.items()}

        return self.period, sample


def _inputs(
    model: Model, controls: list[str], forecasts: Mapping[str, Forecast]
) -> list[tuple[str, Any, Forecast]]:
    """The name, the field that checks it, and the value of each input and each other forecast."""
    flat, variables = model._flat, model._layout
    values: dict[Any, Any] = {s: flat.signals.get(s, flat.value[s]) for s in flat.inputs.tolist()}
    values |= {variables.slot(key): 0.0 for key in controls}
    given = {variables.slot(key) if "." in key else key: value for key, value in forecasts.items()}
    inputs = []
    for key, value in (values | given).items():
        name, field = (key, Input()) if key in forecasts else (flat.name(key), variables.field(key))
        if key in given and (isinstance(value, Signal) or not callable(value)):
            value = field.checked(value, name)
        elif isinstance(value, float) and np.isnan(value):
            if not isinstance(field, Held):
                raise ModelError(f"'{name}' has no value. Name it in `controls` or `forecasts`.")
            value = 0.0
        inputs.append((name, field, value))
    return inputs
