"""Read the cases of a sweep, as the user may write them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from itertools import islice
from typing import Any

from ...components import Input, ModelError
from ...components.support.errors import UnknownName
from ...components.support.messages import suggestion
from ...network import Model
from ...network.overrides import SETTINGS
from .job import Case

MAX_CASES = 1_000_000
"""An endless generator of cases is refused here, before it fills the memory."""

_SHAPE = "a list of {name: value}, a mapping of labels to those, or a DataFrame"


def read_cases(model: Model, cases: Any) -> dict[Hashable, Case]:
    """Each case by its label, with its values sorted into inputs and parameters."""
    if hasattr(cases, "columns"):  # a DataFrame
        if not (cases.index.is_unique and cases.columns.is_unique):
            raise ModelError("The DataFrame of cases has a row label or a column twice.")
        cases = cases.to_dict("index")
    if isinstance(cases, str) or not isinstance(cases, Iterable):
        raise ModelError(f"`cases` must be {_SHAPE}, not {cases!r}.")
    pairs = cases.items() if isinstance(cases, Mapping) else enumerate(cases)
    labelled = dict(islice(pairs, MAX_CASES + 1))
    if not 0 < len(labelled) <= MAX_CASES:
        raise ModelError(f"A sweep takes from 1 to {MAX_CASES:,} cases, as {_SHAPE}.")
    known: dict[Any, tuple[str, bool]] = {}
    found = {}
    for label, values in labelled.items():
        if not isinstance(values, Mapping):
            raise ModelError(f"Case {label!r} is {values!r:.60}, but `cases` must be {_SHAPE}.")
        found[label] = case = Case({}, {})
        for key, value in values.items():
            if key not in known:
                known[key] = _classify(model, getattr(key, "name", key), label)
            name, is_input = known[key]
            (case.inputs if is_input else case.parameters)[name] = value
    return found


def _classify(model: Model, name: Any, label: Hashable) -> tuple[str, bool]:
    """The name, and whether it is that of an input."""
    variables = model.formulation.variables
    kinds: tuple[type, ...] = (Input, *SETTINGS)
    for end in variables.splits(name):
        if isinstance(field := variables.field_at(end), kinds):
            return name, isinstance(field, Input)
    valid = [
        f"{component.name}.{local}"
        for component in variables.components
        for local, field in component.fields.items()
        if isinstance(field, kinds)
    ]
    raise UnknownName(
        f"Case {label!r} sets '{name}', which is no input or parameter. {suggestion(name, valid)}"
    )
