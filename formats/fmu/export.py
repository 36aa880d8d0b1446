"""Write a model as an FMU: a zip archive with a description in XML, and a compiled library.

1. `refusals.py` checks that the unit can do all that a run of the model does.
2. `start.py` finds where a run starts, and what that start follows from.
3. `equations.py` writes the model as a few CasADi functions, and CasADi writes those as C.
4. `variables.py` lists what the unit shows, and `description.py` writes that as XML.
5. `tables.py` writes all else that is particular to the model as C arrays.
6. `compiler.py` compiles both with the C in `runtime/`, which is the same for every model. That has
   the FMI functions, Newton's method, the events, and an integrator. It serves co-simulation, and
   checks the importer's steps in model exchange.
"""

from __future__ import annotations

import hashlib
import os
import re
import uuid
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import BinaryIO

from ...components import ModelError
from ...components.support.files import replacing
from ...components.support.memory import needing_memory
from ...network.model import Model, formulation_of
from ...solvers.steady import StartArgument
from .compiler import Compiler, library_path, runtime_sources
from .description import build_description, model_description
from .equations import Equations
from .refusals import check_exportable, check_size
from .start import Start
from .tables import Tables
from .variables import Variables


@needing_memory("exporting the model", "Use fewer cells.")
def export_fmu(
    model: Model,
    path: str | os.PathLike[str],
    outputs: str | Iterable[str] | None = None,
    *,
    start: StartArgument = None,
) -> None:
    """Write an FMI 3 unit for model exchange and co-simulation, which runs without Python.

    The unit's inputs and parameters are those that were named in `assemble`. Signals on other
    inputs are built in, and so are events and limits. The unit has a library for this machine's
    platform, and the C sources for others. To write it needs a C compiler and `heatloop[fmu]`.

    Args:
        model: From `net.assemble()` or `dae.reduce()`. The unit of a DAE is that of its reduction.
        path: The file to write, ending in ".fmu". It is replaced only if the export succeeds.
        outputs: Names of variables or vectors, or patterns with `*` and `?`. By default all states.
        start: With `None`, the unit starts where `simulate` does, for whichever inputs and
            parameters it is given. With "steady", a mapping of names to values or an earlier
            result, that start is found now, and the unit keeps its states for all of them.

    Raises:
        ModelError: If a name is unknown, the model has something that a unit cannot have, such as
            a sampled block, there is no C compiler, or the file cannot be written.
        SolverError: If the start cannot be found.
    """
    formulation, path = formulation_of(model).reduced, _checked_path(path)
    variables = Variables(formulation, outputs)
    check_exportable(formulation, variables)
    compiler, identifier = Compiler.find(), _identifier(path)
    with replacing(path) as file:  # first, so that a wrong path is refused before the long work
        beginning = Start(formulation, start)
        equations = Equations(formulation, variables.computed_outputs, beginning)
        tables = Tables(equations, variables, beginning)
        check_size(equations, tables)

        sources = runtime_sources() | {"equations.c": equations.c_code(), **tables.sources()}
        token = _token(sources)
        sources["token.c"] = f'const char TOKEN[] = "{token}";\n'
        description = model_description(identifier, token, variables, beginning, equations)
        members = {
            "modelDescription.xml": description,
            library_path(identifier): compiler.library(sources),
            "sources/buildDescription.xml": build_description(identifier, sources),
        }
        members |= {f"sources/{name}": text.encode() for name, text in sources.items()}
        _write_archive(file, members)


def _checked_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"Give the path of a file, such as 'town.fmu', not {path!r}.")
    if Path(path).suffix.lower() != ".fmu":
        raise ModelError(f"'{path}' must end in .fmu.")
    return Path(path)


def _identifier(path: Path) -> str:
    """The file's name as a name in C, which the standard asks for."""
    name = re.sub(r"\W", "_", path.stem, flags=re.ASCII)
    return name if name[0].isalpha() else f"unit_{name}"


def _token(sources: Mapping[str, str]) -> str:
    """Ties a description and a saved state to their library. The same model gives the same one."""
    digest = hashlib.sha256("".join(sources.values()).encode()).digest()
    return f"{{{uuid.UUID(bytes=digest[:16])}}}"


def _write_archive(file: BinaryIO, members: Mapping[str, bytes]) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            member = zipfile.ZipInfo(name)  # without a date, so that equal units are equal files
            member.external_attr = (0o755 if name.startswith("binaries/") else 0o644) << 16
            archive.writestr(member, content, zipfile.ZIP_DEFLATED)
