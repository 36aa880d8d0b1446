"""The equations of the flat DAE as text, in the user's names."""

from __future__ import annotations

from collections.abc import Iterable

from ..assembly.flat_dae import FlatDAE
from ..assembly.template import Assignment
from ..text.notation import Notation
from ..text.printing import Printer


def equation_text(flat: FlatDAE, equation: int) -> str:
    """An equation of the flat DAE as "left == right"."""
    group, instance, local = flat.origin(equation)
    template = group.template
    number_of_column = flat.numbers_of(group.slots[instance])
    names = {}
    for column in template.columns_in(local):
        name = "time" if column == template.time_column else flat.name(number_of_column[column])
        names[template.columns[column].element_hash()] = name
    printer, sides = Printer(names, Notation()), [template.left[local], template.right[local]]
    definitions = "; ".join(f"{name} = {text}" for name, text in printer.definitions(sides, []))
    return " == ".join(map(printer.text, sides)) + (f"  where {definitions}" if definitions else "")


def event_texts(flat: FlatDAE, g: int, instance: int) -> list[str]:
    """The initial equations and the events of an instance in the group number `g`."""
    template, slots = flat.groups[g].template, flat.groups[g].slots[instance]

    def definition(column: int) -> str:
        """The hidden variables of events have the last equations, in their own order."""
        equation = flat.equations_of(g)[instance, column - template.event_columns.stop]
        return equation_text(flat, int(equation)).partition(" == ")[2]

    def assigned(assignments: Iterable[Assignment]) -> str:
        return ", ".join(f"{flat.name(slots[j])} = {definition(k)}" for j, k in assignments)

    return [
        *(f"at the start: 0 == {definition(column)}" for column in template.initial_misfits),
        *(f"at the start: {assigned([pair])}" for pair in template.initial_values),
        *(f"when {definition(s.written)}: {assigned(s.assignments)}" for s in template.switches),
    ]
