"""Results as NumPy archives: a JSON `header`, and arrays of numbers. Nothing is pickled."""

from __future__ import annotations

import dataclasses
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..components import ModelError, SolverError
from ..components.support.files import check_version
from ..solvers import EnergyBalance, Result, Snapshot
from ..solvers.results.memory_limit import MAX_VALUES
from ..solvers.results.result import energy_of, values_of
from ..solvers.results.stored_values import StoredValues
from .text import check_file, check_unpacked, parse_json

FORMAT = "heatloop result"
VERSION = 1
_MOST_BYTES = 10 * MAX_VALUES


def write_npz(result: Result | Snapshot, names: list[str], file: BinaryIO) -> None:
    header: dict[str, Any] = {"format": FORMAT, "version": VERSION, **_labels(result, names)}
    header["aliases"] = dict(values_of(result).short_names)
    arrays: dict[str, Any] = {"values": np.array([result[name] for name in names], float)}
    if energy_of(result) is not None:
        header["energy"] = {k: float(v) for k, v in dataclasses.asdict(result.energy).items()}
    if isinstance(result, Result):
        header["stats"] = {key: np.asarray(value).item() for key, value in result.stats.items()}
        arrays["time"] = result.t
        try:
            arrays["final"] = np.array([result.final[name] for name in result.final], float)
            header["final"] = _labels(result.final, list(result.final))
        except SolverError:
            pass  # a run that failed may have ended at a point that cannot be completed
    np.savez(file, header=np.array(json.dumps(header).encode()), **arrays)


def _labels(result: Result | Snapshot, names: list[str]) -> dict[str, list[str]]:
    return {"names": names, "units": [result.unit(name) for name in names]}


def read_npz(path: Path) -> Result | Snapshot:
    check_file(path, _MOST_BYTES)
    try:
        check_unpacked(path, _MOST_BYTES)
        with np.load(path, allow_pickle=False) as archive:
            header = parse_json(archive["header"].item().decode(), f"The header of '{path}'")
            if header["format"] != FORMAT:
                raise ValueError(header["format"])
            check_version(header.get("version"), VERSION, f"'{path}'")
            return _restored(header, archive)
    except ModelError:
        raise
    except (
        *(ValueError, TypeError, LookupError, AttributeError, MemoryError),
        *(OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error),
    ):
        raise ModelError(f"'{path}' is damaged, or is not a result from heatloop.") from None


def _restored(header: dict[str, Any], archive: Any) -> Result | Snapshot:
    def columns(labels: Any, key: str, shape: tuple[int, ...]) -> StoredValues:
        values = archive[key]
        if values.dtype.kind != "f" or values.shape[1:] != shape:
            raise ValueError(key)
        names = list(map(str, labels["names"]))
        units = dict(zip(names, labels["units"], strict=True))
        return StoredValues(dict(zip(names, values, strict=True)), units, dict(header["aliases"]))

    energy = EnergyBalance(**header["energy"]) if "energy" in header else None
    if "time" not in archive:
        return Snapshot(columns(header, "values", ()), None, energy)
    t = archive["time"]
    final = Snapshot(columns(header["final"], "final", ())) if "final" in header else None
    return Result(t, columns(header, "values", (len(t),)), None, energy, header["stats"], final)
