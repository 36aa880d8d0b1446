"""The XML files of a unit: its variables and abilities, and how to build it from its sources."""

from __future__ import annotations

import math
from collections.abc import Iterable
from importlib.metadata import version
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from .equations import Equations
from .start import Start
from .tolerances import absolute_tolerances, default_tolerance
from .units import base_unit
from .variables import Kind, UnitVariable, Variables

_FMI_VERSION = "3.0"

_DEFAULT_STOP_TIME = 86400.0
"""In s. An importer proposes this for a run, unless the signals go on for longer."""


def model_description(
    identifier: str, token: str, variables: Variables, start: Start, equations: Equations
) -> bytes:
    """modelDescription.xml. Its names are "flat", so that they may have any characters."""
    root = Element(
        "fmiModelDescription",
        fmiVersion=_FMI_VERSION,
        modelName=identifier,
        instantiationToken=token,
        generationTool=f"heatloop {version('heatloop')}",
        variableNamingConvention="flat",
    )
    abilities = {
        "modelIdentifier": identifier,
        "canGetAndSetFMUState": "true",
        "canSerializeFMUState": "true",
        "providesDirectionalDerivatives": "true",
    }
    SubElement(root, "ModelExchange", abilities, needsCompletedIntegratorStep="true")
    SubElement(root, "CoSimulation", abilities, canHandleVariableCommunicationStepSize="true")
    _add_units(root, variables)
    categories = SubElement(root, "LogCategories")
    for name in "logStatusError", "logStatusDiscard":
        SubElement(categories, "Category", name=name)
    stop_time = float(start.schedule.breakpoints().max(initial=_DEFAULT_STOP_TIME))
    experiment = {"startTime": 0, "stopTime": stop_time}
    experiment["tolerance"] = default_tolerance(equations.flat)
    SubElement(root, "DefaultExperiment", {key: repr(value) for key, value in experiment.items()})
    _add_variables(root, variables, start, equations)
    _add_structure(root, variables, start, equations)
    return _text(root)


def build_description(identifier: str, files: Iterable[str]) -> bytes:
    """buildDescription.xml, by which a tool can compile the unit for another platform."""
    root = Element("fmiBuildDescription", fmiVersion=_FMI_VERSION)
    configuration = SubElement(root, "BuildConfiguration", modelIdentifier=identifier)
    sources = SubElement(configuration, "SourceFileSet", language="C99")
    for name in files:
        if name.endswith(".c"):
            SubElement(sources, "SourceFile", name=name)
    return _text(root)


def _text(root: Element) -> bytes:
    indent(root)
    return bytes(tostring(root, "UTF-8", xml_declaration=True))


def _add_units(root: Element, variables: Variables) -> None:
    definitions = SubElement(root, "UnitDefinitions")
    for unit in sorted({variable.unit for variable in variables.all} - {""}):
        definition = SubElement(definitions, "Unit", name=unit)
        if (exponents := base_unit(unit)) is not None:
            SubElement(definition, "BaseUnit", exponents)


def _add_variables(root: Element, variables: Variables, start: Start, equations: Equations) -> None:
    flat, point = equations.flat, start.point
    inputs, _ = point.forcing.inputs()
    # An importer's absolute tolerance is its relative tolerance times this.
    nominal = equations.nominal * absolute_tolerances(equations.system)
    first = {kind: variables.first_reference(kind) for kind in Kind}

    def attributes(variable: UnitVariable, k: int) -> dict[str, str]:
        """Those that depend on the kind, for the variable number `k` of its kind."""
        match variable.kind:
            case Kind.TIME:
                return {"causality": "independent"}
            case Kind.INPUT:
                variability = "discrete" if equations.rate_matters[k] else "continuous"
                given = _given(variables, variable, inputs[k])
                return {"causality": "input", "variability": variability, **given}
            case Kind.PARAMETER:
                given = _given(variables, variable, point.forcing.parameters[k])
                return {"causality": "parameter", "variability": "fixed", **given}
            case Kind.STATE:
                return {
                    "initial": "exact" if start.is_fixed else "approx",
                    "start": _number(point.x[k]),
                    "nominal": _number(nominal[k]),
                    "reinit": "true",
                }
            case Kind.RATE:
                return {"derivative": str(first[Kind.STATE] + k)}
        return {"variability": "discrete"} if variable.slot in discretes else {}

    discretes, parent = set(flat.discretes), SubElement(root, "ModelVariables")
    for reference, variable in enumerate(variables.all):
        texts = {"name": variable.name, "valueReference": str(reference), "unit": variable.unit}
        texts["description"] = " ".join(variable.description.split())
        texts |= {"causality": "output" if variable.is_output else "local"}
        texts |= {"variability": "continuous"}
        texts |= attributes(variable, reference - first[variable.kind])
        SubElement(parent, "Float64", {key: text for key, text in texts.items() if text})


def _given(variables: Variables, variable: UnitVariable, start: float) -> dict[str, str]:
    """The start and the bounds of an input or a parameter."""
    numbers = dict(zip(("min", "max"), variables.bounds(variable), strict=True), start=start)
    return {key: _number(value) for key, value in numbers.items() if math.isfinite(value)}


def _number(value: float) -> str:
    return repr(float(value))


def _add_structure(root: Element, variables: Variables, start: Start, equations: Equations) -> None:
    """An entry without `dependencies` may depend on everything."""
    structure = SubElement(root, "ModelStructure")
    dependencies = _dependencies(variables, equations)
    listed = list(enumerate(variables.all))
    for reference in (reference for reference, variable in listed if variable.is_output):
        entry = SubElement(structure, "Output", valueReference=str(reference))
        if reference in dependencies:
            entry.set("dependencies", " ".join(map(str, dependencies[reference])))

    computed_at_start = [Kind.RATE, Kind.OUTPUT] + ([] if start.is_fixed else [Kind.STATE])
    for tag, kinds in {
        "ContinuousStateDerivative": [Kind.RATE],
        "InitialUnknown": computed_at_start,
        "EventIndicator": [Kind.INDICATOR],
    }.items():
        for reference in (reference for reference, variable in listed if variable.kind in kinds):
            SubElement(structure, tag, valueReference=str(reference))


def _dependencies(variables: Variables, equations: Equations) -> dict[int, list[int]]:
    """What each output changes with at once. It spares an importer false algebraic loops."""
    flat = equations.flat
    if flat.switches:  # through an event, any input may change any output
        return {}
    states, inputs = len(equations.system.x), len(flat.variables.inputs)
    first_input, first_state = map(variables.first_reference, (Kind.INPUT, Kind.STATE))
    stepping = first_input + np.flatnonzero(equations.rate_matters[:inputs])  # these cause jumps
    references = np.r_[first_state + np.arange(states), first_input + np.arange(inputs)]

    read = {first_state + k: [first_state + k] for k in range(states)}
    first_output = variables.first_reference(Kind.OUTPUT)
    for k, positions in enumerate(equations.output_dependencies()):
        read[first_output + k] = references[positions[positions < len(references)]].tolist()
    return {reference: sorted({*own, *stepping.tolist()}) for reference, own in read.items()}
