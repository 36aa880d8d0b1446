"""The layout of the repository. `make lint` checks the order of imports."""

import importlib
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FOLDERS = sorted(path.parent.name for path in ROOT.glob("*/py.typed"))
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]


def test_every_folder_of_source_is_packaged_and_has_its_imports_checked():
    assert sorted(path.parent.name for path in ROOT.glob("*/__init__.py")) == FOLDERS
    with_code = {path.parent for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")}
    packages = sorted(".".join(["heatloop", *path.relative_to(ROOT).parts]) for path in with_code)
    assert SETTINGS["setuptools"]["packages"] == packages
    assert SETTINGS["importlinter"]["root_packages"] == [f"heatloop.{name}" for name in FOLDERS]


@pytest.mark.parametrize("folder", FOLDERS)
def test_public_names_exist(folder):
    package = importlib.import_module(f"heatloop.{folder}")
    assert all(hasattr(package, name) for name in package.__all__)
