"""Model predictive control as a sampled block.

At each sample the block reads the plant's states, `planner.py` gathers the forecasts, and IPOPT
solves the problem of `transcription.py`. The first period of the plan is applied.
"""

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
from ...network import Model
from ...network.export.caveats import warn_of_sampled_blocks
from ...network.formulation import Formulation
from ...network.initialization.inputs import input_values, is_unset
from ...network.model import model_of
from ...network.overrides import Scenario, with_parameters
from ..sampled import period
from .arguments import by_name, check_function, checked_limits
from .planner import Forecast, Planner, Solve, Source
from .terms import Constraint, Term
from .transcription import TIME_TOLERANCE, Goal, Horizon, Problem

Limits = tuple[float | None, float | None]
Measurement = str | Callable[[float, Any], Any]

_MAX_PERIODS = 10_000

_GENEROUS_LIMIT = 10
"""A control is scaled by its limits, unless those are over this many times its nominal value."""

_HINTS = {
    "Infeasible_Problem_Detected": " Soft constraints can always be met.",
    "Maximum_Iterations_Exceeded": (
        " If the model saturates (a capacity, a PI's limits, a shut valve), state that limit as a "
        "Constraint instead."
    ),
}


class MPC(Component):
    """A model predictive controller: every `period` seconds it plans over the next `horizon`.

    Wire each `output(name)` to the plant. When a solve fails, the block warns and applies the rest
    of its last plan.

    Args:
        name: The block's name in the network.
        model: The prediction model, from `net.assemble()` or `dae.reduce()`.
        period: The time between two samples in s. The controls are constant in between.
        horizon: How far to plan in s, a whole number of periods.
        controls: The inputs of the model to plan, each with its (lower, upper) limits in SI units.
            `None` stands for the input's own limit. A control takes any value in between.
        cost: A function of `v`, where `v[name]` is any variable or forecast. The plan minimises
            its integral over time.
        terminal_cost: The same, but counted once, at the end of the horizon.
        constraints: The `Constraint` objects that the plan must meet.
        forecasts: Inputs of the model, or names without a dot such as "price". Each is a number,
            a signal, or a function of the present time that returns one. Other inputs keep the
            model's own values and signals.
        parameters: Parameters, options and `T_start` of the model by name, as in `simulate`.
        measured: Where a state of the model is read from: another name in the plant, or a
            function of (t, the plant's variables). By default it is the variable of the same name.
        degree: The number of Radau collocation points in an element, from 1 to 5. The constraints
            apply at these points.
        elements: The number of collocation elements in a period.
        smoothing: In a thermal model, heat changes direction with a flow over this fraction of the
            flow's nominal value.
        ipopt: Options for IPOPT.

    Attributes:
        log: A `Solve` for each sample of the latest run.

    Raises:
        ModelError: If a name is unknown, an input has no value, a term does not give a CasADi
            expression, or the model is too large.
    """

    period = Option(convert=period, doc="The time between two samples, in s.")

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
        parameters: Mapping[str, Any] | None = None,
        measured: Mapping[str, Measurement] | None = None,
        degree: int = 2,
        elements: int = 1,
        smoothing: float = 0.01,
        ipopt: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(name, period=period)
        grid = self._checked_horizon(horizon, elements, degree)
        controls = by_name(controls, f"{self.name}.controls")
        forecasts = by_name(forecasts, f"{self.name}.forecasts")
        if not controls:
            raise ModelError(f"'{name}' needs at least one of the model's inputs in `controls`.")
        goal = self._checked_goal(cost, terminal_cost, constraints)
        smoothing = Parameter(min=0, max=0.5).checked(smoothing, f"{name}.smoothing")
        options = by_name(ipopt, f"{self.name}.ipopt")

        forecast_inputs = [key for key in forecasts if "." in key]
        other_forecasts = [key for key in forecasts if "." not in key]
        formulation = self._prediction_model(model, [*controls, *forecast_inputs], parameters)
        self._model = model_of(formulation)
        bounds, u_nominal = self._declare_outputs(controls)
        sources = _sources(formulation, list(controls), forecasts)
        warn_of_sampled_blocks(formulation)
        problem = Problem(
            formulation, list(controls), u_nominal, other_forecasts, goal, grid, smoothing, options
        )
        self._planner = Planner(formulation, problem, bounds, sources)
        self._measurements = self._measurements_for(by_name(measured, f"{self.name}.measured"))
        self._solver_settings = smoothing, options
        self.log: list[Solve] = []

    def output(self, control: str) -> Ref:
        """The block's output for a control.

        Args:
            control: One of the names in `controls`.

        Returns:
            What to `connect` to an input of the plant.

        Raises:
            ModelError: If there is no such control.
        """
        control = str(getattr(control, "name", control))
        if control not in self._outputs:
            near = suggestion(control, self._outputs)
            raise ModelError(f"'{self.path}' has no control '{control}'. {near}")
        return Ref(self, self._outputs[control])

    def solve(
        self,
        t: float = 0.0,
        state: Mapping[str, Any] | None = None,
        previous: Mapping[str, float] | None = None,
    ) -> Solve:
        """Plan once, outside a run. It starts warm from the plan before, if that reaches `t`.

        Args:
            t: The time in s at which the plan begins.
            state: A steady state, a run (for its end), or {state: value} in SI units. What it
                leaves out is at the model's start.
            previous: The controls that are now in force, by name and in SI units.

        Returns:
            The plan. A solve that fails does not raise; see its `success`.

        Raises:
            ModelError: If a name is not a state or a control of the model.
        """
        in_force = {key: self.fields[local].value(self) for key, local in self._outputs.items()}
        for key, value in by_name(previous, f"{self.name}.previous").items():
            self.output(key)  # raises for an unknown name
            in_force[key] = Parameter().checked(value, key)
        t = Parameter("s").checked(t, "t")
        return self._planner.solve(t, self._model.x.pack(state), np.array(list(in_force.values())))

    def sampler(self, model: Any) -> tuple[float, Sampler]:
        """Begin a run, which clears the `log`. `simulate` calls this.

        Args:
            model: The plant.

        Returns:
            The period in s, and the function that takes each sample.

        Raises:
            ModelError: If a state of the prediction model cannot be read from the plant.
        """
        self._check_plant(model.formulation)
        self._warn_of_wiring(model.formulation)
        self._planner.reset()
        self.log.clear()

        def sample(t: float, now: Mapping[str, float]) -> Mapping[str, float]:
            state = {
                key: source(t, now) if callable(source) else now[source]
                for key, source in self._measurements.items()
            }
            in_force = {key: now[f"{self.name}.{local}"] for key, local in self._outputs.items()}
            self.log.append(solve := self.solve(t, state, in_force))
            controls = solve.controls
            if not solve.success:
                controls, action = self._planner.fallback(t) or (in_force, "holds its outputs")
                warn(
                    f"'{self.name}' found no plan at t = {format_time(t)} ({solve.status}), so it "
                    f"{action}.{_HINTS.get(solve.status, '')}"
                )
            return {local: controls[key] for key, local in self._outputs.items()}

        return self.period, sample

    def check(self) -> None:
        """Raise `ModelError` if the period was changed after the problem had been built for it."""
        if "_planner" in vars(self) and self.period != self._planner.problem.horizon.period:
            raise ModelError(f"'{self.path}.period' cannot be changed. Make a new MPC.")

    def _definition(self, attributes: Mapping[str, Any]) -> list[Any]:
        """What decides its plans, for a sweep's digest. A subclass's own `attributes` count too."""
        planner, problem = self._planner, self._planner.problem
        built = "_model", "_outputs", "_planner", "_measurements", "_solver_settings", "log"
        return [
            {name: value for name, value in attributes.items() if name not in built},
            self._model,
            problem.horizon,
            problem.terms.serialize(),
            problem.path.limits,
            problem.terminal.limits,
            planner.bounds,
            {source.name: source.forecast for source in planner.sources},
            self._measurements,
            self._solver_settings,
        ]

    def _checked_horizon(self, horizon: float, elements: int, degree: int) -> Horizon:
        horizon = Parameter("s", positive=True).checked(horizon, f"{self.name}.horizon")
        periods = round(min(horizon / self.period, _MAX_PERIODS + 1))
        is_whole = abs(periods * self.period - horizon) <= TIME_TOLERANCE * horizon
        if not (is_whole and 1 <= periods <= _MAX_PERIODS):
            raise ModelError(
                f"'{self.name}.horizon' is {horizon:g} s, but must be from 1 to {_MAX_PERIODS:,} "
                f"whole periods of {self.period:g} s."
            )
        Option(convert=one_of(1, 2, 3, 4, 5)).checked(degree, f"{self.name}.degree")
        elements = Option(convert=count).checked(elements, f"{self.name}.elements")
        return Horizon(self.period, periods, elements, int(degree))

    def _checked_goal(
        self, cost: Term | None, terminal_cost: Term | None, constraints: Any
    ) -> Goal:
        if cost is None and terminal_cost is None:
            raise ModelError(f"'{self.name}' needs a `cost` or a `terminal_cost`.")
        constraints = [constraints] if isinstance(constraints, Constraint) else constraints
        is_list = isinstance(constraints, Sequence) and not isinstance(constraints, str)
        if not (is_list and all(isinstance(one, Constraint) for one in constraints)):
            raise ModelError(f"'{self.name}.constraints' must be a list of Constraint(...).")
        return Goal(cost, terminal_cost, constraints)

    def _prediction_model(
        self, model: Model, inputs: list[str], parameters: Mapping[str, Any] | None
    ) -> Formulation:
        """The reduced model, with these inputs symbolic and with all parameters built in."""
        if not isinstance(model, Model):
            raise ModelError(f"'{self.name}' needs a model from net.assemble(), not {model!r}.")
        variables = model.formulation.variables
        slots = [variables.slot(key) for key in inputs if variables.has(key)]
        if twice := [variables.name(slot) for slot in slots if slots.count(slot) > 1]:
            raise ModelError(f"{listing(twice)} is named twice in `controls` and `forecasts`.")
        values = by_name(parameters, f"{self.name}.parameters")
        return with_parameters(model.formulation, values, more_inputs=inputs, symbolic=()).reduced

    def _declare_outputs(
        self, controls: Mapping[str, Any]
    ) -> tuple[dict[str, tuple[float, float]], Array]:
        """Give the block an output for each control. Returns their limits and nominal values."""
        inputs = self._model.select(controls)
        self._outputs: dict[str, str] = {}
        bounds, nominal = {}, []
        for k, (key, limits) in enumerate(controls.items()):
            low, high = bounds[key] = checked_limits(key, limits, inputs.lower[k], inputs.upper[k])
            largest = max(abs(low), abs(high))
            is_telling = 0 < largest < _GENEROUS_LIMIT * inputs.nominal[k]
            nominal.append(largest if is_telling else inputs.nominal[k])
            middle = (low + high) / 2 if largest < np.inf else 0.0
            start = np.clip(np.nan_to_num(inputs.default[k], nan=middle), low, high)
            local = re.sub(r"\W", "_", key)
            self._outputs[key] = local = f"{local}_{k}" if local in self.fields else local
            self.declare(local, Held(inputs.units[k], start=float(start), nominal=nominal[-1]))
        return bounds, np.array(nominal)

    def _measurements_for(self, measured: Mapping[str, Any]) -> dict[str, Measurement]:
        """The source of every state: the one in `measured`, or else the plant's of that name."""
        states, variables = self._model.x, self._model.formulation.variables
        sources = {key: getattr(source, "name", source) for key, source in measured.items()}
        for key, source in sources.items():
            if not variables.has(key):
                states.index(key)  # raises, also for a pattern
            if callable(source):
                check_function(source, ["t", "variables"], f"'{key}' in `measured`")
            elif not isinstance(source, str):
                raise ModelError(
                    f"'{key}' in `measured` must be a name in the plant, or a function of "
                    f"(t, variables), not {source!r}."
                )
        mapped = {states.index(name) for name in variables.select(measured)}
        same_name = {name: name for k, name in enumerate(states.names) if k not in mapped}
        return same_name | sources

    def _warn_of_wiring(self, plant: Formulation) -> None:
        """Of controls that act on nothing, and of states that are read in another unit."""
        wired = plant.flat_dae.wired
        unwired = [
            key
            for key, local in self._outputs.items()
            if plant.variables.slot(f"{self.name}.{local}") not in wired
        ]
        if unwired:
            warn(
                f"The control {listing(unwired)} of '{self.name}' is not connected, so it does not "
                f"act on the plant. Connect the block's output('{unwired[0]}') to an input."
            )
        for key, source in self._measurements.items():
            if isinstance(source, str):
                wanted, found = self._model.unit(key), plant.unit(source)
                if wanted and found and wanted != found:
                    warn(
                        f"'{self.name}' reads its state '{key}', in {wanted}, from '{source}', "
                        f"which is in {found}. Check `measured`."
                    )

    def _check_plant(self, plant: Formulation) -> None:
        advice = "Say where the model's states come from with measured={state: name or function}."
        names = [source for source in self._measurements.values() if not callable(source)]
        if lacking := [name for name in names if not plant.variables.has(name)]:
            raise ModelError(
                f"'{self.name}' needs {listing(map(str, lacking))}, which the plant does not have. "
                + advice
            )
        # The first cells of a finer pipe are not the cells of a coarser one.
        own = self._model.formulation.variables
        for vector in (name.removesuffix("[0]") for name in names if name.endswith("[0]")):
            cells = own.select([vector]) if own.has(vector) else {}
            if cells and all(self._measurements.get(cell) == cell for cell in cells):
                if len(cells) != (in_plant := np.size(plant.variables.find(vector))):
                    raise ModelError(
                        f"'{vector}' has {len(cells)} cells in the model of '{self.name}', but "
                        f"{in_plant} in the plant. {advice}"
                    )


def _sources(
    formulation: Formulation, controls: list[str], forecasts: Mapping[str, Forecast]
) -> list[Source]:
    """One for each input of the model, and then one for each other forecast."""
    flat, variables = formulation.flat_dae, formulation.variables
    own_values = input_values(Scenario.default(formulation))
    by_slot = {
        slot: Source(flat.name(slot), variables.field(slot), value)
        for slot, value in zip(flat.inputs.tolist(), own_values, strict=True)
    }
    for slot in map(variables.slot, controls):  # the plan takes the place of this value
        by_slot[slot] = by_slot[slot]._replace(forecast=0.0)
    others = []
    for name, forecast in forecasts.items():
        field = variables.field(variables.slot(name)) if "." in name else Input()
        if isinstance(forecast, Signal) or not callable(forecast):
            forecast = field.checked(forecast, name)
        else:
            check_function(forecast, ["t"], f"the forecast '{name}'")
        if "." in name:
            by_slot[variables.slot(name)] = Source(name, field, forecast)
        else:
            others.append(Source(name, field, forecast))
    for source in by_slot.values():
        if is_unset(source.forecast):
            raise ModelError(f"'{source.name}' has no value. Name it in `controls` or `forecasts`.")
    return [*by_slot.values(), *others]
