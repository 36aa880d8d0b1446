"""Small files that ask for gigabytes, and memory that runs out."""

import sys
import zipfile

import numpy as np
import pytest
from damage import repacked

from heatloop.cli import main
from heatloop.components import ModelError, Pipe, Subsystem
from heatloop.components.support import memory
from heatloop.formats import read_network, read_result, write_network, write_result
from heatloop.network import Network
from heatloop.solvers import Result

HEATED = "name,node,T_supply [degC]\nplant,A,80"
SHEET, END = "xl/worksheets/sheet2.xml", b"</sheetData>"


def pipes(*cells):
    rows = (f"p{k},A,{'BC'[k % 2]},10,100,{count}\n" for k, count in enumerate(cells))
    return "name,from,to,length [m],diameter [mm],cells\n" + "".join(rows)


@pytest.fixture
def two_gigabytes(monkeypatch):
    monkeypatch.setattr(memory, "usable_memory", lambda: 2**31)


def test_too_many_cells_are_refused_unless_the_limit_is_raised(folder, monkeypatch):
    town = folder(pipes=pipes(*[10_000] * 201), producers=HEATED)
    with pytest.raises(ModelError, match="4,020,000 cells .* limit of 4,000,000. 'p0_supply' has"):
        read_network(town)
    monkeypatch.setenv("HEATLOOP_LIMIT_FACTOR", "2")
    assert read_network(town)["p200_return"].cells == 10_000
    monkeypatch.setenv("HEATLOOP_LIMIT_FACTOR", "much")
    with pytest.raises(ModelError, match="must be a positive number"):
        read_network(town)


def test_cells_cost_nothing_without_heat(folder):
    town = folder(pipes=pipes(*[10_000] * 201), settings="setting,value\nthermal,no")
    assert read_network(town)["p200_return"].cells == 10_000


def test_many_different_sizes_are_refused(folder):
    with pytest.raises(ModelError, match="different sizes .* limit of 100,000"):
        read_network(folder(pipes=pipes(*range(9_989, 10_000)), producers=HEATED))


def test_layers_are_counted_while_the_tanks_are_made(folder, monkeypatch):
    monkeypatch.setenv("HEATLOOP_LIMIT_FACTOR", "0.01")
    tanks = "node,volume,layers\n" + "B,10,1000\n" * 1000
    with pytest.raises(ModelError, match="tanks.csv', row 42: .* limit of 40,000"):
        read_network(folder(tanks=tanks, producers=HEATED))


def test_a_long_name_is_refused(tmp_path):
    net = Network()
    net.add(Subsystem("s" * 600)).add(Pipe("p" * 600, length=1, diameter=0.1))
    write_network(net, tmp_path / "net.json")
    with pytest.raises(ModelError, match="1,201 characters, over the limit of 1,000"):
        read_network(tmp_path / "net.json")


WIDE_ROWS = b"".join(b'<row><c r="XFD%d"><v>1</v></c></row>' % k for k in range(4, 40))
BOMBS = {
    "16,384 columns": (SHEET, END, b"<row>" + b"<c/>" * 20_000 + b"</row>" + END),
    "20,000 rows": (SHEET, END, b'<row r="2000000000"/>' + END),
    "blank cells": (SHEET, END, WIDE_ROWS + END),
    "other elements": ("xl/styles.xml", b"</cellXfs>", b"<xf/>" * 20_000 + b"</cellXfs>"),
    "more text": (SHEET, END, END + b" " * 2**19),
    "is damaged": (SHEET, b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet'),
}


@pytest.mark.parametrize("message", BOMBS)
def test_a_workbook_is_refused_as_soon_as_it_passes_a_limit(message, xlsx, monkeypatch):
    if "columns" not in message:
        monkeypatch.setenv("HEATLOOP_LIMIT_FACTOR", "0.01")
    read_network(xlsx)
    repacked(xlsx, *BOMBS[message])
    with pytest.raises(ModelError, match=message):
        read_network(xlsx)


def test_the_stated_size_of_a_sheet_has_no_effect(xlsx, saved):
    expected = saved(read_network(xlsx))
    repacked(xlsx, SHEET, b'ref="A1:E3"', b'ref="A1:XFD1048576"')
    assert saved(read_network(xlsx)) == expected


def test_short_rows_below_a_wide_header_count_for_all_tables_together(folder, monkeypatch):
    monkeypatch.setenv("HEATLOOP_LIMIT_FACTOR", "0.001")
    rows = "".join(f"{k},1\n" for k in range(100))
    tables = {f"series{k}": f"time [h],s{k}{',' * 150}#note\n{rows}" for k in range(2)}
    with pytest.raises(ModelError, match="series1.csv.* blank cells than the limit of 20,000"):
        read_network(folder(**tables))


def test_profiles_that_cannot_fit_are_refused_before_they_are_scaled(folder, monkeypatch):
    monkeypatch.setattr(memory, "usable_memory", lambda: 10_000)
    consumers = "node,demand [kW],profile\n" + "".join(f"B,{k + 1},day\n" for k in range(300))
    with pytest.raises(MemoryError, match="Out of memory: the time series"):
        read_network(folder(consumers=consumers, series="time [h],day\n0,1\n1,2"))


def test_a_command_that_cannot_fit_is_refused_before_it_begins(folder, two_gigabytes, capsys):
    town = folder(pipes=pipes(*[10_000] * 20), producers=HEATED)
    assert main(["check", str(town)]) == 1
    assert "Out of memory: the network's 400,000 cells" in capsys.readouterr().err
    assert main(["export", str(town), "--out", str(town.with_suffix(".json"))]) == 0


@pytest.mark.parametrize("failure", [MemoryError(), RuntimeError("Error in f: std::bad_alloc")])
def test_a_failed_allocation_is_not_called_damage(failure, xlsx, tmp_path, monkeypatch):
    def fail(*arguments):
        raise failure

    write_result(Result([0.0], {"a.q": np.ones(1)}), tmp_path / "run.npz")
    monkeypatch.setattr(zipfile.ZipExtFile, "read", fail)
    for read, path in (read_network, xlsx), (read_result, tmp_path / "run.npz"):
        with pytest.raises(ModelError, match="^Out of memory while reading") as caught:
            read(path)
        assert isinstance(caught.value, MemoryError)


@pytest.mark.parametrize("failure", [MemoryError(), RuntimeError("Error in f: std::bad_alloc")])
def test_a_command_says_that_memory_ran_out(failure, folder, monkeypatch, capsys):
    def fail(*arguments):
        raise failure

    monkeypatch.setattr(Network, "assemble", fail)
    errors = sys.stdout.errors
    assert main(["steady", str(folder())]) == 1
    assert capsys.readouterr().err.startswith("heatloop: Out of memory while")
    assert sys.stdout.errors == errors


def test_an_error_after_a_handled_shortage_keeps_its_message(tmp_path):
    try:
        raise MemoryError
    except MemoryError:
        with pytest.raises(ModelError, match="There is no file"):
            read_result(tmp_path / "absent.npz")
