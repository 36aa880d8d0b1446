"""The settings table: a row for each setting, with its name and its value."""

from __future__ import annotations

import dataclasses
from typing import Any

from ..components import Fluid, ModelError, Water
from ..components.support.files import check_version
from ..components.support.messages import suggestion
from .columns import SETTINGS, is_note, word
from .headers import Matcher
from .records import Context, Records
from .sheets import Sheet, Table

VERSION = 1
_TITLES = ("setting", "value", "unit")
_NAME = ("setting", "name", "key", "parameter", "option")


def read_settings(sheet: Sheet | None) -> dict[str, Any]:
    """The given settings, and always the "fluid"."""
    if sheet is None:
        return {"fluid": Water()}
    table = sheet.table(_is_header, "'setting' and 'value'")
    titles = ["setting" if word(title) in _NAME else word(title) for title in table.header]
    for k, title in enumerate(titles):
        if not is_note(table.header[k]) and (title not in _TITLES or title in titles[:k]):
            raise table.error(None, k, "the settings have only 'setting', 'value' and 'unit'.")
    rows = [dict(zip(titles, row, strict=True)) for row in table.rows]
    first = titles.index("setting")
    matcher, settings = Matcher(SETTINGS), dict[str, Any]()
    # The version may explain unknown settings, and the decimal mark is needed for the numbers.
    early = {"version": 0, "decimal": 1}
    for k in sorted(range(len(table.rows)), key=lambda k: early.get(word(rows[k]["setting"]), 2)):
        title, value = rows[k]["setting"], rows[k]["value"]
        name, _ = matcher.match(title) or ("", "")
        if not name:
            raise table.error(
                k, first, f"there is no setting '{title}'. {suggestion(title, SETTINGS)}"
            )
        if name in settings:
            raise table.error(k, first, f"'{name}' is set twice.")
        if unit := rows[k].get("unit"):
            title = f"{name} [{unit.strip('[]')}]"
        number = table.numbers[k]
        one = Table(table.where, table.delimiter, [title], number, [number], [[value]])
        column = dataclasses.replace(SETTINGS[name], varies=False)
        settings.update(*Records(one, {name: column}, Context(settings.get("decimal"))))
        if name == "version":
            version = settings.get(name, VERSION)
            check_version(int(version) if version % 1 == 0 else version, VERSION, table.where)
    try:
        return settings | {"fluid": _fluid(settings)}
    except ModelError as error:
        raise ModelError(f"{table.where}: {error}") from None


def _is_header(cells: list[str]) -> int:
    words = set(map(word, cells))
    return "value" in words and not words.isdisjoint(_NAME)


def _fluid(settings: dict[str, Any]) -> Fluid:
    water = Water(settings["temperature"]) if "temperature" in settings else Water()
    own = {k: settings[k] for k in ("density", "viscosity", "heat_capacity") if k in settings}
    return Fluid(**dataclasses.asdict(water) | own) if own else water
