"""The reader of workbooks, on the forms of cells that spreadsheet programs write."""

import datetime
import zipfile

import openpyxl
import pytest
from damage import repacked
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

from heatloop.formats.workbook import read_workbook


def rows(path):
    return list(read_workbook(path)[0].rows(" "))


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
@pytest.mark.parametrize("iso_dates", [False, True])
def test_each_kind_of_value_comes_back_as_it_was_typed(epoch, iso_dates, tmp_path):
    typed = {
        "2025-01-31 06:30:00": datetime.datetime(2025, 1, 31, 6, 30),
        "06:30:00": datetime.time(6, 30),
        "30:15:00.000": datetime.timedelta(hours=30, minutes=15),
        "": None,
        "-3": -3.0,
        "1.5e-07": 1.5e-7,
        "True": True,
        "#N/A": "#N/A",
        "a & <b>": " a & <b> ",
    }
    book = openpyxl.Workbook(iso_dates=iso_dates)
    book.epoch = epoch
    book.active.append([])
    book.active.append(list(typed.values()))
    book.create_chartsheet()
    book.save(tmp_path / "book.xlsx")
    assert rows(tmp_path / "book.xlsx") == [(2, list(typed))]


def test_shared_texts_with_runs_and_prefixes_in_cells_without_addresses(xlsx):
    texts = """<x:sst xmlns:x="http://schemas.openxmlformats.org/spreadsheetml/2006/main">
        <x:si><x:t/></x:si>
        <x:si><x:r><x:t>nor</x:t></x:r> <x:r><x:rPr><x:b/></x:rPr><x:t>th</x:t></x:r>
            <x:rPh><x:t>spoken</x:t></x:rPh></x:si>
    </x:sst>"""
    row = b'<row><c t="s"><v>0</v></c><c t="s"><v>1</v></c><c t="str"><f>B3</f><v>x</v></c></row>'
    repacked(xlsx, "xl/worksheets/sheet1.xml", b"</sheetData>", row + b"</sheetData>")
    with zipfile.ZipFile(xlsx, "a") as archive:
        archive.writestr("xl/sharedStrings.xml", texts)
    assert rows(xlsx)[-1] == (3, ["", "north", "x"])
