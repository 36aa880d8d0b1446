"""Fit parameters to measured series by weighted least squares."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...components import ModelError, Parameter, SolverError
from ...components.support.errors import warn
from ...components.support.messages import listing, suggestion
from ...components.support.types import Array
from ...network import Model
from ...network.initialization.inputs import prepare
from ..integration.time_grid import output_times
from ..results.result import Result
from ..steady import StartArgument
from .sensitivity import Sensitivity


@dataclass(frozen=True, eq=False)
class Fit:
    """The fitted `values` with their standard `errors`, and their `covariance` in that order.

    An error is infinite if the data do not determine the parameter. `noise` is the standard
    deviation taken for each series, and `predicted` holds the fitted series.
    """

    values: dict[str, float]
    errors: dict[str, float]
    covariance: Array
    noise: dict[str, float]
    predicted: Result

    def __str__(self) -> str:
        width = max(map(len, self.values))
        return "\n".join(
            f"{name:{width}}  {value:.6g} +- {self.errors[name]:.2g}"
            for name, value in self.values.items()
        )


def fit(
    model: Model,
    parameters: Iterable[str] | Mapping[str, float],
    t: ArrayLike,
    measured: Mapping[str, ArrayLike],
    *,
    noise: Mapping[str, float] | None = None,
    inputs: Mapping[str, Any] | None = None,
    start: StartArgument = None,
    t_start: float = 0.0,
    rtol: float = 1e-6,
) -> Fit:
    """The `parameters` with which a run best matches the series `measured` at the times `t`.

    `parameters` lists names, or maps them to first guesses. `measured` may be a DataFrame, and
    NaN marks a missing sample. `noise` gives a series' standard deviation; where it does not, that
    is estimated from the residuals. The errors assume independent noise and a correct model. The
    other arguments are as in `simulate`.
    """
    names = [parameters] if isinstance(parameters, str) else list(parameters)
    if not names:
        raise ModelError("Name at least one parameter to fit.")
    if isinstance(model, Model):
        model = model._with_symbolic((), names)
    guesses = parameters if isinstance(parameters, Mapping) else None
    model, drive = prepare(model, inputs, guesses, refit=False)
    t_start, _, times = output_times(t_start, None, t)
    series, data = _series(measured, len(times))
    seen = ~np.isnan(data)
    if seen.sum() <= len(names):
        raise ModelError(f"{seen.sum()} samples cannot determine {len(names)} parameters.")
    run = Sensitivity(model, drive, names, series, times, t_start, start, rtol)
    free, sigma = run.free, _noise(noise or {}, series)
    unknown = np.isnan(sigma)
    first = drive.parameters[free]
    size = np.where(first != 0, np.abs(first), model.p.nominal[free])
    bounds = model.p.lower[free] / size, model.p.upper[free] / size
    magnitude = np.nanmax(np.abs(data), axis=0)
    magnitude = np.where(magnitude > 0, magnitude, model.select(series).nominal)
    sigma[unknown] = 1e-2 * magnitude[unknown]

    def residuals(scaled: Array) -> Array:
        try:
            return np.asarray(((run(scaled * size)[0] - data) / sigma)[seen])
        except (SolverError, ModelError):  # the optimiser then takes a shorter step
            return np.full(seen.sum(), np.inf)

    def jacobian(scaled: Array) -> Array:
        return np.asarray((run(scaled * size)[1] * size / sigma[:, None])[seen])

    run(first)
    scaled = first / size
    from scipy.optimize import least_squares  # slow to import, also for a sweep's workers

    for _ in range(10):
        found = least_squares(residuals, scaled, jacobian, bounds, xtol=1e-7, gtol=None)
        if not found.success:
            raise SolverError(f"The fit of {listing(names)} did not converge. Try other guesses.")
        scaled = found.x
        # Each series bears its share of the degrees of freedom that the parameters use up.
        squares = np.nansum((run(scaled * size)[0] - data) ** 2, axis=0)
        spread = np.sqrt(squares / seen.sum(0) / (1 - len(names) / seen.sum()))
        ratio = np.where(unknown, np.maximum(spread, 10 * rtol * magnitude) / sigma, 1.0)
        sigma *= ratio
        if ratio.max() < 1.05 * ratio.min():
            break
    covariance = _covariance(jacobian(scaled), names) * np.outer(size, size)
    if pinned := [name for name, side in zip(names, found.active_mask, strict=True) if side]:
        warn(f"The fit of {listing(pinned)} ended on a bound, where standard errors do not hold.")
    predicted = dict(zip(series, run(scaled * size)[0].T, strict=True))
    return Fit(
        dict(zip(names, (scaled * size).tolist(), strict=True)),
        dict(zip(names, np.sqrt(np.diag(covariance)).tolist(), strict=True)),
        covariance,
        dict(zip(series, sigma.tolist(), strict=True)),
        Result(times, predicted, {name: model.unit(name) for name in series}),
    )


def _series(measured: Any, length: int) -> tuple[list[str], Array]:
    if not hasattr(measured, "items") or not len(list(measured)):
        raise ModelError("Give `measured` as {name: series}, with at least one series.")
    columns = {}
    for name, values in measured.items():
        try:
            column = np.array(values, float)
        except (TypeError, ValueError):
            raise ModelError(f"The series '{name}' must hold numbers.") from None
        if column.shape != (length,):
            raise ModelError(f"The series '{name}' has {column.size} values for {length} times.")
        if np.isinf(column).any() or np.isnan(column).all():
            raise ModelError(f"The series '{name}' has an infinite value, or only missing ones.")
        columns[getattr(name, "name", name)] = column
    return list(columns), np.column_stack(list(columns.values()))


def _noise(noise: Mapping[str, float], series: list[str]) -> Array:
    if not isinstance(noise, Mapping):
        raise ModelError(f"Give `noise` as {{name: standard deviation}}, not {noise!r}.")
    sigma = np.full(len(series), np.nan)
    for name, value in noise.items():
        if name not in series:
            raise ModelError(f"'{name}' in `noise` is not measured. {suggestion(name, series)}")
        sigma[series.index(name)] = Parameter(positive=True).checked(value, f"noise[{name}]")
    return sigma


def _covariance(jacobian: Array, names: list[str]) -> Array:
    """The inverse of J'J, with infinite variances along what J cannot see."""
    _, strengths, directions = np.linalg.svd(jacobian, full_matrices=False)
    seen = strengths > 1e-7 * strengths[0]
    covariance = (directions[seen].T / strengths[seen] ** 2) @ directions[seen]
    blind = np.flatnonzero(np.abs(directions[~seen]).max(axis=0, initial=0) > 1e-3)
    if len(blind):
        warn(
            f"The data do not determine {listing(names[k] for k in blind)}. Measure more "
            "variables, vary the inputs more, or fit fewer parameters."
        )
        covariance[blind], covariance[:, blind] = np.nan, np.nan
        covariance[blind, blind] = np.inf
    return np.asarray(covariance)
