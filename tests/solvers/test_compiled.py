"""Runs in machine code."""

import ctypes
import pickle
import shutil

import numpy as np
import pytest
from towns import generated

from heatloop.components import ModelWarning
from heatloop.network.numerics.compile import _library
from heatloop.solvers import simulate

needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("HEATLOOP_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("CC", raising=False)
    return tmp_path / "cache"


def pressures(model, **options):
    return simulate(model, t_end=600, **options)["house3.a.p"]


@needs_compiler
def test_a_compiled_model_gives_the_same_run_and_is_then_found_on_disk(form, cache, monkeypatch):
    net = generated(4, controlled=True)
    expected = pressures(form(net))
    model = form(net).compile()
    np.testing.assert_allclose(pressures(model), expected, rtol=1e-5)
    assert list(cache.glob("*.so"))
    monkeypatch.setenv("CC", "no-such-compiler")
    np.testing.assert_allclose(pressures(pickle.loads(pickle.dumps(model))), expected, rtol=1e-5)


@needs_compiler
def test_another_network_does_not_get_this_ones_code(cache):
    for seed in 0, 1:
        net = generated(4, controlled=True, seed=seed)
        compiled = pressures(net.assemble().reduce().compile(), inputs={"plant.lift": 2e5})
        plain = pressures(net.assemble().reduce(), inputs={"plant.lift": 2e5})
        np.testing.assert_allclose(compiled, plain, rtol=1e-5)


@needs_compiler
@pytest.mark.parametrize("damage", [lambda data: data[:5000], lambda data: data[::-1]])
def test_a_damaged_library_is_compiled_again(damage, cache):
    source = "double twice(double x) { return 2 * x; }"
    path = _library(source, "-O0")
    path.write_bytes(damage(path.read_bytes()))
    path = _library(source, "-O0")
    assert list(cache.iterdir()) == [path]
    twice = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(("twice", ctypes.CDLL(str(path))))
    assert twice(21) == 42


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_without_a_working_compiler_it_warns_and_runs(compiler, cache, monkeypatch):
    monkeypatch.setenv("CC", compiler)
    net = generated(4, controlled=True)
    with pytest.warns(ModelWarning, match="runs uncompiled"):
        fallen_back = pressures(net.assemble().reduce().compile())
    np.testing.assert_allclose(fallen_back, pressures(net.assemble().reduce()), rtol=1e-5)
    assert not list(cache.glob("*.so"))
