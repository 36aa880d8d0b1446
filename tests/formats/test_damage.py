"""Stored files that are cut off, have changed bytes, or hold values of the wrong type."""

import io
import json
import warnings
import zipfile
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from damage import damaged_copies, repacked, wrong_types

from heatloop.components import ModelError, ModelWarning
from heatloop.formats import read_network, read_result, write_result
from heatloop.formats.native_write import to_native
from heatloop.solvers import Result
from heatloop.solvers.results.result import energy_of

SAMPLES = Path(__file__).parent / "samples"
TOWN = files("heatloop.examples") / "sample_network"


def outcomes(read, path, copies):
    """What `read` gives for each copy that it accepts without a warning."""
    for data in copies:
        path.write_bytes(data)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                outcome = read(path)
            except ModelError as error:
                assert not isinstance(error, MemoryError)
                continue
        if not caught:
            yield outcome


def contents(result):
    final = getattr(result, "final", {})
    values = {name: (np.asarray(result[name]).tolist(), result.unit(name)) for name in result}
    return list(getattr(result, "t", [])), values, dict(final), result.energy


@pytest.mark.parametrize("kind", ["run", "steady"])
def test_a_damaged_npz_is_refused_or_the_same(kind, tmp_path):
    sound = SAMPLES / f"{kind}_v1.npz"
    expected, copies = contents(read_result(sound)), damaged_copies(sound.read_bytes(), 150)
    for result in outcomes(read_result, tmp_path / "copy.npz", copies):
        assert contents(result) == expected


def test_wrong_types_in_the_header_of_an_npz_leave_a_usable_result_or_none(tmp_path):
    with np.load(SAMPLES / "run_v1.npz") as archive:
        arrays = dict(archive)

    def copies():
        for header in wrong_types(json.loads(arrays["header"].item())):
            np.savez(data := io.BytesIO(), **arrays | {"header": json.dumps(header).encode()})
            yield data.getvalue()

    for result in outcomes(read_result, tmp_path / "copy.npz", copies()):
        assert np.array_equal([result[name] for name in result], arrays["values"])
        assert "nothing.q" not in result
        assert energy_of(result) is None or result.energy.closure >= 0


@pytest.mark.parametrize("shape", [b"(2, 1000000000000)", b"(2, 2999)", b"(1, 3000)"])
def test_an_array_that_misstates_its_shape_is_damage_and_no_lack_of_memory(shape, tmp_path):
    t, path = np.arange(3000.0), tmp_path / "run.npz"
    write_result(Result(t, {"a.q": t, "b.q": t}), path)
    repacked(path, "values.npy", b"(2, 3000), }" + b" " * 10, (shape + b", }").ljust(22))
    with pytest.raises(ModelError, match="is damaged"):
        read_result(path)


def test_a_cut_csv_gives_no_other_number_in_silence(tmp_path):
    t, path = np.arange(3.0), tmp_path / "run.csv"
    write_result(Result(t, {"a.q": t / 7 + 1, "b.q": t / 3 + 1}), path)
    whole = path.read_bytes()
    read = list(outcomes(read_result, path, (whole[:k] for k in range(len(whole) + 1))))
    assert [len(result.t) for result in read] == [1, 2, 3]
    assert all(list(result["b.q"]) == list(result.t / 3 + 1) for result in read)


def test_a_table_that_ends_in_zeros_is_suspect(folder):
    with pytest.warns(ModelWarning, match="ends in zero bytes"):
        read_network(folder(consumers=b"name,node,demand [kW]\nshop,B,2" + bytes(20)))


def test_a_damaged_workbook_is_refused_or_the_same(xlsx):
    expected, copies = to_native(read_network(xlsx)), damaged_copies(xlsx.read_bytes(), 200)
    assert {to_native(net) for net in outcomes(read_network, xlsx, copies)} == {expected}


@pytest.mark.parametrize(
    ("member", "old", "new"),
    [
        ("xl/_rels/workbook.xml.rels", b"sheet3.xml", b"sheet9.xml"),
        ("xl/worksheets/sheet3.xml", b'<row r="3"', b'<row r="2"'),
        ("xl/worksheets/sheet3.xml", b'r="C3"', b'r="A3"'),
    ],
)
def test_no_sheet_row_or_cell_of_a_workbook_is_passed_over(xlsx, member, old, new):
    repacked(xlsx, member, old, new)
    with pytest.raises(ModelError, match="is damaged"):
        read_network(xlsx)


def test_an_archive_with_another_compression_is_not_unpacked(xlsx):
    with zipfile.ZipFile(xlsx, "a", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("more.xml", b"<a/>")
    with pytest.raises(ModelError, match="is damaged"):
        read_network(xlsx)


def test_damaged_text_gives_a_network_or_a_model_error(folder, tmp_path):
    """Text has no checksum, so a changed digit is another network."""
    table, native = folder() / "pipes.csv", tmp_path / "net.json"
    texts = to_native(read_network(table.parent)).encode(), table.read_bytes()
    nets = [
        *outcomes(read_network, native, damaged_copies(texts[0], 100)),
        *outcomes(lambda path: read_network(path.parent), table, damaged_copies(texts[1], 100)),
    ]
    assert 0 < len(nets) < 50


@pytest.mark.exhaustive
def test_wrong_types_in_a_native_file_give_a_network_or_a_model_error(tmp_path):
    document = json.loads(to_native(read_network(TOWN)))
    copies = (json.dumps(copy).encode() for copy in wrong_types(document))
    assert list(outcomes(read_network, tmp_path / "net.json", copies))
