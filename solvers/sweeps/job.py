"""What all the cases of a sweep share, how they are sent, and how one is run."""

from __future__ import annotations

import pickle
import sys
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass
from types import ModuleType
from typing import Any, NamedTuple

import casadi as ca
import cloudpickle
import numpy as np

from ...components import ModelError, SolverError
from ...components.support.errors import RESULT_KEPT
from ...components.support.types import Array
from ...network import Model
from ..results.result import Result, Snapshot
from ..simulate import simulate
from ..steady import steady_state
from .digest import is_library


class Case(NamedTuple):
    inputs: dict[str, Any]
    parameters: dict[str, Any]


class Outcome(NamedTuple):
    """A case as plain arrays, which are cheap to send and safe to store.

    `final` has an entry for each of the job's `ends`, and `values` of a run a row for each of its
    `names`.
    """

    values: Array
    final: Array
    energy: Array
    stats: Mapping[str, float]
    warnings: list[str]


Answer = tuple[int, Outcome | str]
"""A case's number, with its outcome or with why it failed."""


@dataclass
class Job:
    """`times` is `None` for steady states. `options` go to `simulate` or `steady_state`."""

    model: Model
    times: Array | None
    keep: list[str] | None
    options: dict[str, Any]

    def __post_init__(self) -> None:
        variables, flat = self.model._layout, self.model._flat
        self.names = list(variables.names() if self.keep is None else variables.select(self.keep))
        held = [slot for slots in flat.held_outputs.values() for slot in slots]
        states = map(flat.name, [*self.model._structure.states.tolist(), *held])
        self.ends = list(dict.fromkeys([*self.names, *states]))
        """What is kept of a case's end: also all that another run needs to go on from there."""

    def run(self, case: Case) -> Outcome | str:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                outcome = self._solve(case)
            except (ModelError, SolverError) as error:
                return str(error).removesuffix(RESULT_KEPT)
            except Exception as error:  # from the user's own components, signals and functions
                return f"{type(error).__name__}: {error}"
        return outcome._replace(warnings=list(dict.fromkeys(str(w.message) for w in caught)))

    def _solve(self, case: Case) -> Outcome:
        given: dict[str, Any] = {**case._asdict(), **self.options}
        result: Result | Snapshot
        if self.times is None:
            result = final = steady_state(self.model, **given)
        else:
            result = simulate(
                self.model, t_eval=self.times, keep=self.keep, progress=False, **given
            )
            final = result.final
        return Outcome(
            np.array([] if result is final else [result[name] for name in self.names]),
            np.array([final[name] for name in self.ends]),
            np.array(astuple(result.energy)),
            result.stats if isinstance(result, Result) else {},
            [],
        )


def pack(items: Iterable[Any]) -> list[bytes]:
    """Each item for another process, with the code that it could not import there.

    cloudpickle sees to `__main__`. Modules that were loaded from a path, as by a test runner, are
    added here.
    """
    modules = {name: m for name, m in list(sys.modules.items()) if isinstance(m, ModuleType)}
    loose = set(filter(_is_loose, {name.partition(".")[0] for name in modules} - {"__main__"}))
    names = {name for name in modules if name.partition(".")[0] in loose}
    names -= cloudpickle.list_registry_pickle_by_value()
    by_value = [modules[name] for name in names if modules[name].__name__ == name]
    for module in by_value:
        cloudpickle.register_pickle_by_value(module)
    try:
        return list(map(_packed, items))
    except Exception as error:
        raise ModelError(
            f"The model or a case cannot be sent to a worker ({error}). Take that object out of "
            "your components and functions, or run here with workers=0."
        ) from error
    finally:
        for module in by_value:
            cloudpickle.unregister_pickle_by_value(module)


def _packed(item: Any) -> bytes:
    with ca.global_pickle_context():  # for expressions, as an MPC holds them
        return bytes(cloudpickle.dumps(item))


def unpack(packed: bytes) -> Any:
    with ca.global_unpickle_context():
        return pickle.loads(packed)


def _is_loose(package: str) -> bool:
    return not is_library(package) and not any(f.find_spec(package, None) for f in sys.meta_path)
