import itertools

import openpyxl
import pytest

from heatloop.formats import write_network

MINIMAL = {
    "pipes": "name,from,to,length [m],diameter [mm]\nmain,A,B,1200,80\nlane,B,C,50.5,40\n",
    "consumers": "name,node,demand [kW]\nshop,B,200\nhouse,C,40\n",
    "producers": "name,node\nplant,A\n",
}


@pytest.fixture
def folder(tmp_path):
    """Writes the smallest set of tables, with others added, replaced or (by None) taken away."""
    count = itertools.count()

    def write(**tables):
        path = tmp_path / f"town{next(count)}"
        path.mkdir()
        for name, text in (MINIMAL | tables).items():
            if text is not None:
                data = text if isinstance(text, bytes) else text.encode()
                (path / f"{name}.csv").write_bytes(data)
        return path

    return write


@pytest.fixture
def saved(tmp_path):
    """A network's native text, which is the same only for the same network."""

    def text(net):
        write_network(net, tmp_path / "saved.json")
        return (tmp_path / "saved.json").read_text(encoding="utf-8")

    return text


@pytest.fixture
def xlsx(folder, tmp_path):
    """The smallest set of tables as a workbook, with the sheets producers, pipes and consumers."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for table in sorted(folder().iterdir(), reverse=True):
        sheet = book.create_sheet(table.stem)
        for line in table.read_text().splitlines():
            sheet.append([float(cell) if cell[0].isdigit() else cell for cell in line.split(",")])
    book.save(tmp_path / "town.xlsx")
    return tmp_path / "town.xlsx"
