"""A sweep's output folder: `sweep.json`, and an .npz file for each case that is done."""

from __future__ import annotations

import io
import json
import zipfile
from collections.abc import Hashable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ...components import ModelError
from ...components.support.errors import warn
from ...components.support.files import replacing
from ...components.support.messages import listing
from .digest import digest
from .job import Case, Job, Outcome

FORMAT, VERSION = "heatloop-sweep", 1
_ARRAYS = ("values", "final", "energy")
_REMEDY = "Name another folder for `out`, or delete this one."


class Folder:
    """Opens the folder for this very sweep, or refuses it."""

    def __init__(self, path: Path, job: Job, cases: Mapping[Hashable, Case]) -> None:
        self.path, self._job = path, job
        self._identity = {
            "model": digest(job.model),
            "cases": digest(list(cases.values())),
            "settings": digest([job.times, job.keep, job.options]),
        }
        self._stamp = digest(self._identity)
        if (path / "sweep.json").exists():
            self._check()
            return
        if any(path.glob("case_*.npz")):
            raise ModelError(f"'{path}' has the cases of a sweep, but no sweep.json. {_REMEDY}")
        manifest = {
            "format": FORMAT,
            "version": VERSION,
            "heatloop": version("heatloop"),
            "identity": self._identity,
            "labels": list(map(str, cases)),
            "t": None if job.times is None else job.times.tolist(),
            "names": job.names,
            "ends": job.ends,
            "units": {name: job.model.unit(name) for name in job.ends},
        }
        self._write("sweep.json", json.dumps(manifest, indent=1).encode() + b"\n")

    def _check(self) -> None:
        try:
            manifest = json.loads((self.path / "sweep.json").read_bytes())
            ours = manifest["format"] == FORMAT
            if ours and manifest["version"] > VERSION:
                raise ModelError(
                    f"'{self.path}' is in version {manifest['version']} of its format, from a "
                    f"newer heatloop. Upgrade heatloop to go on with it."
                )
            other = [k for k, value in self._identity.items() if manifest["identity"][k] != value]
            same_names = (manifest["names"], manifest["ends"]) == (self._job.names, self._job.ends)
            maker = manifest["heatloop"]
        except ModelError:
            raise
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            ours = False
        if not ours:
            raise ModelError(f"'{self.path / 'sweep.json'}' is damaged, or not a sweep. {_REMEDY}")
        if other or not same_names:
            differs = listing(other or ["variables"], quote=False)
            raise ModelError(
                f"'{self.path}' holds a sweep that differs in its {differs}. {_REMEDY}"
            )
        if maker != version("heatloop"):
            warn(f"'{self.path}' was begun by heatloop {maker}, whose results may differ.")

    def read(self, count: int) -> dict[int, Outcome]:
        """The cases that are done, by number."""
        done, damaged = {}, []
        for number in range(count):
            path = self.path / _file(number)
            try:
                # NumPy leaves a file open that it fails to read, so open it here.
                with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                    notes = json.loads(arrays["notes"].item())
                    if (notes["sweep"], notes["case"]) != (self._stamp, number):
                        raise ValueError
                    values, final, energy = (arrays[key] for key in _ARRAYS)
                    done[number] = Outcome(values, final, energy, notes["stats"], notes["warnings"])
            except FileNotFoundError:
                continue
            except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
                damaged.append(path.name)
        if damaged:
            warn(f"In '{self.path}', {listing(damaged)} is damaged or foreign, and is run again.")
        return done

    def write(self, number: int, outcome: Outcome) -> None:
        notes = {"stats": outcome.stats, "warnings": outcome.warnings}
        arrays: dict[str, Any] = {key: getattr(outcome, key) for key in _ARRAYS}
        arrays["notes"] = json.dumps({"sweep": self._stamp, "case": number, **notes}, default=float)
        np.savez(data := io.BytesIO(), **arrays)
        self._write(_file(number), data.getvalue())

    def _write(self, name: str, data: bytes) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ModelError(f"Cannot write to '{self.path}': {error.strerror}.") from None
        with replacing(self.path / name) as file:
            file.write(data)


def _file(number: int) -> str:
    return f"case_{number:06d}.npz"
