"""Compile CasADi functions to machine code, and keep the libraries on disk."""

from __future__ import annotations

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

import casadi as ca

from ...components.support.errors import warn

_WORTH_FROM = 300
"""For a function with fewer instructions, the call costs more than the interpreter does."""

_OPTIMISED_UP_TO, _FEASIBLE_UP_TO = 60_000, 500_000
"""In instructions. A compiler's time and memory grow faster than the length of a function."""


_SUFFIX = "dll" if os.name == "nt" else "so"


def cache_folder() -> Path:
    """HEATLOOP_CACHE, or else a folder in the user's own cache."""
    if own := os.environ.get("HEATLOOP_CACHE"):
        return Path(own)
    root = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return (Path(root) if root else Path.home() / ".cache") / "heatloop"


def compiled(f: ca.Function) -> ca.Function:
    """`f` as machine code. It is `f` itself where that does not pay, or fails with a warning."""
    if not _WORTH_FROM <= f.n_instructions() <= _FEASIBLE_UP_TO:
        return f
    generator = ca.CodeGenerator("heatloop")
    generator.add(f)
    level = "-O1" if f.n_instructions() <= _OPTIMISED_UP_TO else "-O0"
    try:
        return ca.external(f.name(), str(_library(generator.dump(), level)))
    except (OSError, RuntimeError, subprocess.CalledProcessError) as error:
        cause = "the C compiler failed" if hasattr(error, "returncode") else str(error).strip()
        warn(
            f"The model runs uncompiled, with the same results: {cause.splitlines()[-1]}. "
            "The variable CC names the compiler, and HEATLOOP_CACHE the folder for its output."
        )
        return f


def _library(source: str, level: str) -> Path:
    """The shared library for some C source, which is compiled only if the cache lacks it.

    Its name is a digest of the source and a digest of its own bytes. The second is compared before
    it is loaded, because a damaged library kills the process or computes other numbers.
    """
    key = _digest(f"{platform.system()} {platform.machine()} {level} {source}".encode())
    cache = cache_folder().resolve()

    def place_of(library: Path) -> Path:
        return cache / f"{key}-{_digest(library.read_bytes())}.{_SUFFIX}"

    for path in cache.glob(f"{key}-*.{_SUFFIX}"):
        with suppress(OSError):
            if path.is_file() and path == place_of(path):
                return path
            path.unlink()
    compiler = _compiler()
    cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache) as folder:
        Path(folder, "f.c").write_text(source)
        draft = Path(folder, f"{key}.{_SUFFIX}")
        command = [*compiler, level, "-shared", "-fPIC", "f.c", "-o", draft.name, "-lm"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return draft.replace(place_of(draft))  # atomically: other processes may load it


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def _compiler() -> list[str]:
    """The command in the variable CC, or else the first usual compiler on the path."""
    named = shlex.split(os.environ.get("CC", ""))
    for command in [named] if named else [["cc"], ["gcc"], ["clang"]]:
        if found := shutil.which(command[0]):
            return [found, *command[1:]]
    raise OSError("no C compiler was found")
