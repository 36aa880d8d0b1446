"""Wrong or doubtful files get a message with the file, the row, the column and the cause."""

import zipfile

import pytest

from heatloop.components import ModelError
from heatloop.formats import read_network, series, sheets, text

PIPES = "name,from,to,length [m],diameter [mm]"
MAIN = f"{PIPES}\nmain,A,B,100,80\n"
LOAD = "name,node,demand [kW]"
LIFT = "time,plant.lift [bar]"

CASES = [
    ("pipes", MAIN + "\nlane,B,C,long,40", "row 4, column 'length [m]': 'long' is not a number"),
    ("pipes", MAIN + "lane,B,C,5,DN40", "row 3, column 'diameter [mm]': 'DN40' is not a number"),
    ("pipes", MAIN + "lane,B,C,1e999,40", "row 3, column 'length [m]': '1e999' is not a number"),
    ("pipes", MAIN + "lane,B,C,5 kg,40", "'kg' is not a unit of length"),
    ("pipes", MAIN + "lane,B,C,,40", "row 3, column 'length [m]': the cell has no value"),
    ("pipes", MAIN + "lane,B,C,-5,40", "row 3, column 'length [m]': 'lane_supply.length' is -5"),
    ("pipes", MAIN + "lane,B,C,5,5,40", "row 3: '40' is beyond the last column"),
    ("pipes", MAIN + "lane,B,B,5,40", "row 3, column 'to': the pipe starts and ends at 'B'"),
    ("pipes", MAIN + "main,B,C,5,40", "row 3, column 'name': row 2 is named 'main_supply' too"),
    ("pipes", MAIN + "lane,#REF!,C,5,40", "row 3, column 'from': the cell holds the spreadsheet"),
    ("pipes", MAIN + '"lane,B,C,5,40\nx,C,D,5,40', "row 3: a quote is not closed"),
    ("pipes", MAIN + "x,B,C,5,40\ny,C,b,5,40\nz,b,A,5,40", "'b' and 'B' differ only in letter"),
    ("pipes", "from,to,length,diameter\nA,B,9,80", "column 'diameter': without a unit this is 80"),
    ("pipes", f"{PIPES},roughness\nm,A,B,9,80,0.007", "without a unit this is 0.007 m"),
    ("pipes", "from,to,length,d_in\nA,B,9,80", "row 1, column 'd_in': there is no such column"),
    ("pipes", f"{PIPES},roughnes [mm]\nm,A,B,9,80,1", "Did you mean 'roughness'?"),
    ("pipes", f"{PIPES},bore\nm,A,B,9,80,1", "column 'bore': 'diameter [mm]' gives 'diameter'"),
    ("pipes", f"{PIPES},heat loss [W/m]\nm,A,B,9,80,1", "'W/m' is not a unit"),
    ("pipes", f"{PIPES},side\nm,A,B,9,80,left", "row 2, column 'side': 'left' is none of 'pair'"),
    ("pipes", "from,to,length\nA,B,9", "row 1: there is no column 'diameter'"),
    ("pipes", "main,A,B,100,80", "has no header row"),
    ("pipes", PIPES, "has no pipes"),
    ("pipes", b"\x89PNG\0\0\1", "is not a text file"),
    ("consumers", "", "has no header row"),
    ("consumers", f"{LOAD}\nshop,Bx,5", "column 'node': no pipe reaches 'Bx'. Did you mean 'B'?"),
    ("consumers", f"{LOAD}\nshop,B,", "row 2, column 'demand [kW]': the consumer needs a 'demand'"),
    ("consumers", f"{LOAD}\nshop,B,day", "'day' is neither a number nor a time series"),
    ("consumers", f"{LOAD},dT,kv\nshop,B,5,20,1", "column 'kv': give only one of"),
    ("consumers", f"{LOAD},opening\nshop,B,5,1", "'opening' has no effect without 'kv'"),
    ("consumers", f"{LOAD},profile\nshop,B,5,day", "column 'profile': there is no time series"),
    ("consumers", "name,node,demand\nshop,B,200", "without a unit this is 200 W"),
    ("consumers", "name,from,demand\nshop,B,2e5", "either a 'node', or both 'from' and 'to'"),
    ("consumers", "from,to,demand\nB_supply,Q,2e5", "column 'to': nothing else is joined to 'Q'"),
    ("producers", "node,lift\nA,3", "row 2, column 'lift': without a unit this is 3 Pa"),
    ("producers", "node,T_supply\nA,353", "without a unit this is 353 °C"),
    ("producers", "node,T_supply\nA,80\nC,", "row 3, column 'T_supply': with heat, a producer"),
    ("tanks", "node,volume,V_hot\nB,10,20", "row 2, column 'V_hot': 'store.V_hot' is 20 m3"),
    ("nodes", "name,x,y\nA,0,\n", "row 2, column 'y': give both 'x' and 'y'"),
    ("nodes", "name,z\nA,0\nA,1", "row 3, column 'name': row 2 is named 'A' too"),
    ("series", f"{LIFT}\n0,1\n1,2", "row 1, column 'time': these times may not be seconds"),
    ("series", f"{LIFT}\n0,1\n600,2\n600,3", "row 4, column 'time': row 3 has this time already"),
    ("series", f"{LIFT}\n0,1\n600,", "row 3, column 'plant.lift [bar]': the cell is empty"),
    ("series", f"{LIFT}\n2025-02-28,1\n2025-02-30,2", "row 3, column 'time': '2025-02-30' is not"),
    ("series", f"{LIFT}\n25-01-13,1\n25-01-14,2", "'25-01-13' is not a time"),
    ("series", f"{LIFT}\n2025-02-28 06:00Z,1\n2025-02-28 07:00,2", "row 3, column 'time'"),
    ("series", "time [h],plant.lift\n0,3", "column 'plant.lift': without a unit this is 3 Pa"),
    ("series", "time [h],a,A\n0,1,2", "column 'A': there is a series 'A' already"),
    ("settings", "setting,value\ntemprature,50", "Did you mean 'temperature'?"),
    ("settings", "setting,value\nnovel,1\nversion,2", "from a newer heatloop"),
    ("settings", "setting,value\ntemperature,180", "must be at most 150"),
]


@pytest.mark.parametrize(("table", "content", "message"), CASES, ids=[case[2] for case in CASES])
def test_a_fault_is_placed_and_explained(folder, table, content, message):
    path = folder(**{table: content})
    with pytest.raises(ModelError) as error:
        read_network(path)
    assert str(error.value).startswith(f"'{path / table}.csv'")
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"pipes": None}, "needs a table named 'pipes', but has 'consumers' and 'producers'"),
        ({"plants": "name,node\nx,A"}, "both hold producers"),
        ({"pipes": MAIN + "lane,D,C,5,40"}, "row 3, column 'node': no pipes lead from 'C' to a"),
        ({"nodes": "name,z\nA,0\nB,1"}, "row 3, column 'to': .* gives no elevation for 'C'"),
        ({"series": "time [h],shop.demand [kW]\n0,1"}, "the time series 'shop.demand' gives this"),
        (
            {"consumers": f"{LOAD}\nshop,B,day", "series": "time [h],day [%]\n0,1"},
            "A share of the demand goes in the column 'profile'",
        ),
        (
            {"consumers": f"{LOAD}\nshop,B,day_MW", "series": "time [h],day_MW\n0,1"},
            r"if 'MW' is its unit, add \[MW\]",
        ),
        (
            {"consumers": f"{LOAD},profile\nshop,B,5,day", "series": "time [h],day\n0,80"},
            "this is a factor of 80",
        ),
        (
            {"series": "time [h],a\n0,1", "series2": "time,b\n2025-01-01,1"},
            "count time differently",
        ),
    ],
)
def test_a_fault_between_tables(folder, tables, message):
    with pytest.raises(ModelError, match=message):
        read_network(folder(**tables))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("absent.json", None, "There is no file or folder"),
        ("pipes.csv", MAIN, "Name the folder"),
        ("town.xls", "", "Save it as an .xlsx"),
        ("town.xlsx", MAIN, "is not an .xlsx workbook"),
        ("town.json", "", "is empty"),
        ("town.json", "[1, 2]", "is not a network"),
        ("town.json", '{"format":\n "heatloop', "line 2, column 2: not valid JSON"),
        ("town.json", '{"a": 1, "a": 2}', "has the key 'a' twice"),
        ("town.json", "9" * 5000, "thousands of digits"),
        ("town.json", "[" * 100_000, "nested deeper than the limit of 100"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_file_of_the_wrong_kind(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_text(content)
    with pytest.raises(ModelError, match=message):
        read_network(tmp_path / name)


def test_brackets_in_text_are_not_nesting():
    assert text.parse_json('["\\"' + "[" * 200 + '"]', "text") == ['"' + "[" * 200]


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "town.json").open("wb") as file:
        file.truncate(text.MAX_BYTES + 2**20)
    with pytest.raises(ModelError, match="has 257 MB, over the limit of 256 MB"):
        read_network(tmp_path / "town.json")


def test_a_workbook_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "town.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(3 * 2**20))
    with pytest.raises(ModelError, match="unpacks to 3 MB, over the limit of 1 MB"):
        read_network(tmp_path / "town.xlsx")


@pytest.mark.parametrize(("filler", "limit"), [("\n", "MAX_ROWS"), (",", "MAX_CELLS")])
def test_too_many_rows_or_cells(folder, filler, limit):
    with pytest.raises(ModelError, match="more than the limit of 2,000,000 rows or 20,000,000"):
        read_network(folder(pipes=MAIN + filler * getattr(sheets, limit)))


def test_too_many_scaled_series(folder, monkeypatch):
    monkeypatch.setattr(series, "MAX_VALUES", 3)
    consumers = f"{LOAD},profile\nshop,B,5,day\nhouse,C,6,day"
    with pytest.raises(ModelError, match="more than the limit of 3 values"):
        read_network(folder(consumers=consumers, series="time [h],day\n0,1\n1,2"))
