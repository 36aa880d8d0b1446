"""Results as NumPy archives: a JSON `header`, and arrays of numbers. Nothing is pickled."""

from __future__ import annotations

import dataclasses
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..components import ModelError, SolverError
from ..components.support.files import check_version
from ..solvers import EnergyBalance, Result, Snapshot
from ..solvers.results.trajectory import MOST_VALUES, Trajectory
from .text import check_file, check_unpacked, parse_json

FORMAT = "heatloop result"
VERSION = 1
_MOST_BYTES = 10 * MOST_VALUES


class _Aliased(Mapping[str, Any]):
    """Values by name, which also answer to the names that subsystems offer, such as "plant.q"."""

    def __init__(self, by_name: dict[str, Any], aliases: dict[str, str]) -> None:
        self.by_name, self.aliases = by_name, aliases

    def __getitem__(self, name: str) -> Any:
        if name in self.by_name or not isinstance(name, str):
            return self.by_name[name]
        port, _, variable = name.rpartition(".")
        if port in self.aliases:
            return self.by_name[f"{self.aliases[port]}.{variable}"]
        return self.by_name[self.aliases[name]]

    def __iter__(self) -> Iterator[str]:
        return iter(self.by_name)

    def __len__(self) -> int:
        return len(self.by_name)


def write_npz(result: Result | Snapshot, names: list[str], file: BinaryIO) -> None:
    header: dict[str, Any] = {"format": FORMAT, "version": VERSION, **_labels(result, names)}
    header["aliases"] = _aliases(result._values)
    arrays: dict[str, Any] = {"values": np.array([result[name] for name in names], float)}
    if result._energy is not None:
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


def _aliases(values: Mapping[str, Any]) -> dict[str, str]:
    if isinstance(values, Trajectory):
        return values.flat.variables.netlist.exposed
    return values.aliases if isinstance(values, _Aliased) else {}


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
    def columns(labels: Any, key: str, shape: tuple[int, ...]) -> tuple[_Aliased, _Aliased]:
        values = archive[key]
        if values.dtype.kind != "f" or values.shape[1:] != shape:
            raise ValueError(key)
        names, aliases = list(map(str, labels["names"])), dict(header["aliases"])
        units = _Aliased(dict(zip(names, labels["units"], strict=True)), aliases)
        return _Aliased(dict(zip(names, values, strict=True)), aliases), units

    energy = EnergyBalance(**header["energy"]) if "energy" in header else None
    if "time" not in archive:
        return Snapshot(*columns(header, "values", ()), energy)
    t = archive["time"]
    final = Snapshot(*columns(header["final"], "final", ())) if "final" in header else None
    return Result(t, *columns(header, "values", (len(t),)), energy, header["stats"], final)
