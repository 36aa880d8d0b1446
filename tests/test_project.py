"""The layout of the repository."""

import ast
import importlib
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LAYERS = [
    {"components"},
    {"network"},
    {"solvers"},
    {"controllers"},
    {"formats", "plots"},
    {"examples"},
    {"cli"},
]
FOLDERS = sorted(path.parent.name for path in ROOT.glob("*/py.typed"))


def imported_folders(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            base = ["heatloop", path.parent.name][: 3 - node.level] if node.level else []
            base += node.module.split(".") if node.module else []
            names = [[*base, alias.name] for alias in node.names]
        elif isinstance(node, ast.Import):
            names = [alias.name.split(".") for alias in node.names]
        else:
            continue
        yield from (name[1] for name in names if name[0] == "heatloop" and len(name) > 1)


@pytest.mark.parametrize("folder", FOLDERS)
def test_import_order(folder):
    level = next(k for k, layer in enumerate(LAYERS) if folder in layer)
    allowed = {folder}.union(*LAYERS[:level])
    for path in (ROOT / folder).glob("*.py"):
        assert set(imported_folders(path)) <= allowed, path.name


def test_every_folder_of_source_is_packaged():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = sorted(path.parent.name for path in ROOT.glob("*/__init__.py"))
    assert packages == FOLDERS
    assert settings["tool"]["setuptools"]["packages"] == [f"heatloop.{name}" for name in packages]


@pytest.mark.parametrize("folder", FOLDERS)
def test_public_names_exist(folder):
    package = importlib.import_module(f"heatloop.{folder}")
    assert all(hasattr(package, name) for name in package.__all__)
