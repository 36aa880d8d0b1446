"""Files as people save them give the same network as clean ones."""

import datetime
import re
import unicodedata
import zipfile

import openpyxl
import pytest

from heatloop.components import ModelError
from heatloop.formats import read_network

PIPES = (
    "name,from,to,length [m],diameter [mm]\n"
    "Hauptstraße,A,B,1250.5,80\n"
    "Rue de l’Été,B,C,50.5,40.25\n"
)
GERMAN = PIPES.replace(",", ";").replace(".", ",")
HEADER, *ROWS = PIPES.splitlines()


def lines(*rows):
    return "\n".join(rows)


FORMS = {
    "byte-order mark": PIPES.encode("utf-8-sig"),
    "UTF-16 with tabs": PIPES.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": PIPES.encode("utf-16-le"),
    "UTF-16, big end first": PIPES.encode("utf-16-be"),
    "UTF-32": PIPES.encode("utf-32"),
    "Windows-1252": GERMAN.replace("\n", "\r\n").encode("cp1252"),
    "decomposed accents": unicodedata.normalize("NFD", PIPES),
    "old Mac line ends": PIPES.replace("\n", "\r"),
    "separator line": "sep=;\n" + GERMAN,
    "thousands point": GERMAN.replace("1250", "1.250"),
    "thousands space": GERMAN.replace("1250", "1\u202f250"),
    "Swiss": PIPES.replace(",", ";").replace("1250", "1'250"),
    "thousands comma": PIPES.replace("1250.5", '"1,250.5"'),
    "quoted decimal comma": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', PIPES),
    "exponent": GERMAN.replace("1250,5", "1,2505E+03"),
    "letter case": lines(HEADER.upper(), ROWS[0], ROWS[1].replace(",B,C", ",b,C")),
    "stray spaces": PIPES.replace(",", " ,\xa0 "),
    "blank rows": lines("", HEADER, ",,,,", ROWS[0], "  ", "", ROWS[1], ",,"),
    "title": lines("Pipes; from the survey, to be checked", "Date,2025-01-01", "", PIPES),
    "comment and rule": lines(HEADER, "---,---", ROWS[0], "# new, not yet built", ROWS[1]),
    "repeated header": lines(HEADER, ROWS[0], HEADER, ROWS[1]),
    "row of units": lines("name,from,to,length,diameter", ",,,[m],mm", *ROWS),
    "synonyms": lines("Pipe ID,Start Node,End Node,L (m),inner_diameter_mm", *ROWS),
    "trailing separator": PIPES.replace("\n", ",\n"),
    "index column": lines("," + HEADER, "0," + ROWS[0], "1," + ROWS[1]),
    "notes": lines(HEADER + ",Remarks,#year", ROWS[0] + ',"old,\nleaky",1984', ROWS[1]),
    "column order": lines(*(",".join(row.split(",")[::-1]) for row in [HEADER, *ROWS])),
}


@pytest.mark.parametrize("name", FORMS)
def test_a_saved_form_reads_as_the_clean_one(folder, saved, name):
    clean = read_network(folder(pipes=PIPES))
    assert clean["Hauptstraße_supply"].length == 1250.5
    assert saved(read_network(folder(pipes=FORMS[name]))) == saved(clean)


@pytest.mark.parametrize(
    ("name", "encoding"), [("Ленина", "cp1251"), ("Długa", "cp1250"), ("中山路", "gbk")]
)
def test_another_code_page_is_asked_for(folder, name, encoding):
    path = folder(producers=f"name,node\n{name},A\n".encode(encoding))
    with pytest.raises(ModelError, match=r"producers.csv', line 2: .* encoding="):
        read_network(path)
    assert name in read_network(path, encoding=encoding)


@pytest.mark.parametrize(
    ("delimiter", "length", "diameter", "decimal", "expected"),
    [
        (",", "1.250", "80", None, 1.25),
        (",", '"1,250"', "80.5", None, 1250),
        (",", '"1,250"', '"80,5"', None, 1.25),
        (",", '"1,250"', "80", None, None),
        (";", "1,250", "80", None, 1.25),
        (";", "1.250", "80,5", None, 1250),
        (";", "1.250", "80.5", None, 1.25),
        (";", "1.250", "80", None, None),
        (";", "1.250", "80", "comma", 1250),
        (";", "1.250", "80", "point", 1.25),
        ("\t", "1,250", "80", None, None),
    ],
)
def test_a_doubtful_number_follows_its_table(
    folder, delimiter, length, diameter, decimal, expected
):
    rows = HEADER.split(","), ["main", "A", "B", length, diameter], ["lane", "B", "C", "5", "40"]
    settings = decimal and f"setting,value\ndecimal,{decimal}"
    path = folder(pipes=lines(*map(delimiter.join, rows)), settings=settings)
    if expected is None:
        with pytest.raises(ModelError, match=r"row 2, column 'length \[m\]'.* 1250 or 1.250"):
            read_network(path)
    else:
        assert read_network(path)["main_supply"].length == expected


def times(folder, *stamps, title="time", **tables):
    rows = [f"{stamp};{k + 1}" for k, stamp in enumerate(stamps)]
    path = folder(series=lines(f"{title};plant.lift [bar]", *rows), **tables)
    return list(read_network(path)["plant.pump"].given()["lift"].times)


@pytest.mark.parametrize(
    "stamps",
    [
        ("2025-01-31 23:30", "2025-02-01 00:30"),
        ("2025-01-31T23:30:00Z", "2025-02-01T01:30:00+01:00"),
        ("2025-10-26 02:30+02:00", "2025-10-26 02:30+01:00"),
        ("2025/01/31 23:00:00.000", "2025/02/01"),
        ("20250131T233000", "20250201T003000"),
        ("31.01.2025 23:00", "31.01.2025 24:00"),
        ("01.02.25 23:30", "02.02.25 00:30"),
        ("31/01/2025 23:30", "01/02/2025 00:30"),
        ("1/31/2025 11:30 PM", "2/1/2025 12:30 AM"),
        ("01/02/2025 23:30", "02/02/2025 00:30"),
        ("01/02/2025 23:30", "01/03/2025 00:30"),
        ("31 Jan 2025 23:30", "1-Feb-25 00:30"),
        ("Friday, January 31st, 2025 11:30 pm", "Sat Feb 1 00:30:00 2025"),
        ("1738366200", "1738369800"),
        ("0:00", "01:00:00"),
        ("0", "3600,0"),
    ],
)
def test_the_usual_spellings_of_time(folder, stamps):
    assert times(folder, *stamps) == [0, 3600]


def test_other_layouts_of_time(folder):
    assert times(folder, "13.01.2025;23:30", "14.01.2025;00:30", title="Date;Time") == [0, 3600]
    assert times(folder, "2", "0,5", title="Hour") == [1800, 7200]
    assert times(folder, "45670", "45670,25", title="time [d]") == [0, 21600]


def test_days_that_may_be_months_need_a_setting(folder):
    days = "01/02/2025", "01/03/2025"
    with pytest.raises(ModelError, match="row 2, column 'time': .* the day or the month first"):
        times(folder, *days)
    assert times(folder, *days, settings="setting,value\ndates,month first") == [0, 86400]
    assert times(folder, *days, settings="setting,value\ndates,Day first") == [0, 28 * 86400]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    tables = {
        "Pipes": [["Our pipes"], [], HEADER.split(","), ["main", 1, 2.0, 1.234, "80,5"]],
        "Consumers": [["name", "node", "demand [kW]"], ["shop", 2, 200]],
        "Producers": [["name", "node"], ["plant", "1"]],
    }
    for title, rows in (tables | sheets).items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


def test_a_workbook_reads_as_its_tables(folder, saved, tmp_path):
    start, path = datetime.datetime(2025, 1, 2), tmp_path / "Town.XLSX"
    book = workbook(
        path,
        Consumers=[["name", "node", "demand [kW]", "profile"], ["shop", 2, 200, "day"]],
        **{"Time series": [["time", "day [%]"], [start, 0.5], [start.replace(hour=6), 0.75]]},
    )
    for row in 2, 3:
        book["Time series"].cell(row, 2).number_format = "0%"
    book.save(path)
    tables = folder(
        pipes=lines(HEADER, "main,1,2,1.234,80.5"),
        consumers="name,node,demand [kW],profile\nshop,2,200,day",
        producers="name,node\nplant,1",
        series="time [h],day\n0,0.5\n6,0.75",
    )
    assert saved(read_network(path)) == saved(read_network(tables))


def test_a_formula_gives_its_stored_value_or_stays_text(tmp_path):
    path = tmp_path / "town.xlsx"
    workbook(path, Consumers=[["name", "node", "demand [kW]"], ["=A1", 2, "=100*2"]])
    with pytest.raises(ModelError, match=r"sheet 'Consumers', row 2, .* has no stored value"):
        read_network(path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(
                name, re.sub(rb"100\*2</f><v ?(/|></v)>", b"100*2</f><v>200</v>", data)
            )
    assert read_network(path)["=A1"].given()["demand"] == 200e3


def test_odd_names_stay_as_they_are(folder):
    names = ["=A1", "$x$", "#1", "007", "1.10", "NA", "a.b"]
    consumers = lines("name,node,demand", *(f"{name},B,own" for name in names))
    net = read_network(folder(consumers=consumers, series="time [h],own [kW]\n0,5"))
    assert set(names) <= set(net)
    net.assemble()
