"""A clear error for a pickle whose CasADi functions this version of CasADi cannot read."""

from __future__ import annotations

from functools import cache
from typing import Any

import casadi as ca

from ...components import ModelError


class CasadiFormatCheck:
    """Pickle one of these before any CasADi function. When it is loaded, it tries a tiny function.

    CasADi reads the functions of its older versions, but not always those of newer ones.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return check_format, (ca.__version__, _sample_function())


def check_format(written_by: str, sample: str) -> None:
    """Raise `ModelError` if the serialised function `sample` cannot be read. Pickles call this."""
    if sample == _sample_function():
        return
    try:
        ca.Function.deserialize(sample)
    except RuntimeError:
        raise ModelError(
            f"This model was pickled with CasADi {written_by}, and CasADi {ca.__version__} cannot "
            f"read its equations. Install CasADi {written_by}, or assemble the network again here."
        ) from None


@cache
def _sample_function() -> str:
    x = ca.SX.sym("x")
    return str(ca.Function("sample", [x], [2 * x]).serialize())
