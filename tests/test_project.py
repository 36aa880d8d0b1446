"""The layout of the repository. `make lint` checks the order of imports."""

import importlib
import re
import runpy
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FOLDERS = sorted(path.parent.name for path in ROOT.glob("*/py.typed"))
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
SETTINGS = PYPROJECT["tool"]


def test_every_folder_of_source_is_packaged_and_has_its_imports_checked():
    assert sorted(path.parent.name for path in ROOT.glob("*/__init__.py")) == FOLDERS
    with_code = {path.parent for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")}
    packages = sorted(".".join(["heatloop", *path.relative_to(ROOT).parts]) for path in with_code)
    assert SETTINGS["setuptools"]["packages"] == packages
    assert SETTINGS["importlinter"]["root_packages"] == [f"heatloop.{name}" for name in FOLDERS]


def test_a_folder_of_the_core_has_few_modules():
    for top in "network", "solvers":
        for package in (ROOT / top).rglob("__init__.py"):
            assert len(list(package.parent.glob("[!_]*.py"))) <= 15, package.parent


def test_no_other_folder_reads_a_private_member_of_a_model():
    sources = [ROOT / "network" / name for name in ("model.py", "formulation.py")]
    private = {
        name for path in sources for name in re.findall(r"self\.(_\w+)", path.read_text("utf-8"))
    }
    others = [path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")]
    for path in set(others) - set(sources):
        assert not private & set(re.findall(r"(?<!self)\.(_\w+)", path.read_text("utf-8"))), path


@pytest.mark.parametrize("folder", FOLDERS)
def test_public_names_exist(folder):
    package = importlib.import_module(f"heatloop.{folder}")
    assert all(hasattr(package, name) for name in package.__all__)


def test_every_library_that_users_install_has_a_lower_bound_to_test(capsys):
    script = runpy.run_path(str(ROOT / ".ci" / "lower_bounds.py"))
    script["main"](["control", "dask"])
    pins = capsys.readouterr().out.splitlines()
    extras = PYPROJECT["project"]["optional-dependencies"]
    declared = PYPROJECT["project"]["dependencies"] + extras["control"] + extras["dask"]
    assert [pin.split("==", 1) for pin in pins] == [bound.split(">=") for bound in declared]
    with pytest.raises(SystemExit, match="NAME>=VERSION"):
        script["at_lower_bound"]("numpy")
