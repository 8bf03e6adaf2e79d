"""Releases of PyTensor, numba and nutpie that have lost the names they never documented.

The libraries need those names themselves, so each is hidden from bayeswarp alone.
"""

import ast
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from fits import fit
from numba.core.caching import Cache, FunctionCache
from numpy.testing import assert_allclose, assert_array_equal

import bayeswarp as bw
from bayeswarp.base.messages import collected
from bayeswarp.base.progress import SILENT
from bayeswarp.inference.density import Density
from bayeswarp.inference.mode import find_mode
from bayeswarp.inference.sampling import samplers
from bayeswarp.inference.sampling.coordinates import whitened_about
from bayeswarp.ops.compiled.linking import can_link

PACKAGE = Path(bw.__file__).parent
DOCUMENTED = {
    "llvmlite": {"ir"},
    "llvmlite.binding": {"add_symbol"},
    "numba": {"types"},
    "numba.core": {"event"},
    "numba.core.cgutils": {"create_struct_proxy"},
    "numba.extending": {"intrinsic", "is_jitted", "register_jitable"},
    "pytensor.link.jax.dispatch": {"jax_funcify"},
    "pytensor.link.numba.dispatch": {"numba_funcify"},
}
INNARDS = ("llvmlite", "numba", "nutpie", "pytensor.link", "pytensor.config")
HIDING = f"""
import builtins, pkgutil, sys

def from_us():
    return sys._getframe(2).f_globals["__name__"].startswith("bayeswarp")

def resolve_name(name, resolve=pkgutil.resolve_name):
    if from_us():
        raise AttributeError(name)
    return resolve(name)

def load(name, globals=None, locals=None, fromlist=(), level=0, load=builtins.__import__):
    if fromlist and name.startswith({INNARDS}) and from_us() and name != "nutpie.compiled_pyfunc":
        if not set(fromlist) <= {DOCUMENTED}.get(name, set()):
            raise ImportError(name)
    return load(name, globals, locals, fromlist, level)

pkgutil.resolve_name, builtins.__import__ = resolve_name, load
import bayeswarp as bw, numpy as np, pytensor, pytensor.tensor as pt
"""


def without_private_names(script, folder):
    """What is compiled without them is kept apart from what other tests use."""
    flags = f"base_compiledir={folder},cxx="
    apart = {"NUMBA_CACHE_DIR": str(folder), "PYTENSOR_FLAGS": flags}
    command = [sys.executable, "-c", HIDING + script]
    options = {"env": os.environ | apart, "cwd": PACKAGE.parent, "text": True}
    done = subprocess.run(command, capture_output=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_modules_import_only_documented_names_as_they_load():
    undocumented = {
        path.name
        for path in PACKAGE.rglob("*.py")
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.ImportFrom) and node.module.startswith(INNARDS)
        if not {alias.name for alias in node.names} <= DOCUMENTED.get(node.module, set())
    }
    assert undocumented == {"raw_arrays.py"}  # which `samplers` can do without


def test_imports_and_a_compiled_graph_need_none(tmp_path):
    script = """
bw.fit, bw.first_splitting
from bayeswarp.ops.compiled.linking import can_link
points = pt.dmatrix()
gram = pytensor.function([points], bw.ops.kernel_matrix(points), mode="NUMBA")
print(can_link(), *gram(np.eye(2)).ravel())
"""
    is_linked, *gram = without_private_names(script, tmp_path).split()
    assert is_linked == "False"
    assert_allclose(np.array(gram, float), np.exp([0, -2, -2, 0]))


@pytest.mark.validation
def test_every_method_gives_the_same_answer_without_them(tmp_path):
    build = "bw.first_splitting(*bw.shapes.squashed_ellipse(6), length_scale=1, beta=9, noise=0.05)"
    script = f"""
model = {build}
for method in ("map", "laplace", "nuts"):
    brief = dict(chains=2, tune=150) if method == "nuts" else dict()
    fit = bw.fit(model, method, random_seed=1, progressbar=False, **brief)
    np.save({str(tmp_path)!r} + "/" + method, fit.posterior["end"].values)
"""
    assert "NUTS will be slower" in without_private_names(script, tmp_path)
    model = eval(build)
    for method in ("map", "laplace"):
        expected = fit(model, method).posterior["end"]
        assert_allclose(np.load(tmp_path / f"{method}.npy"), expected, atol=1e-6)
    found, expected = np.load(tmp_path / "nuts.npy"), fit(model, "nuts").posterior["end"].values
    assert_allclose(found.mean((0, 1)), expected.mean((0, 1)), atol=0.005)
    assert_allclose(found.std((0, 1)), expected.std((0, 1)), rtol=0.1)


@pytest.fixture(scope="module")
def skewed():
    with pm.Model() as model:
        pm.Gamma("rate", 3.0, 1.0, shape=2)
    return model


def draws(model):
    with collected():
        result = bw.fit(model, "nuts", draws=300, chains=2, random_seed=1)
    return result.posterior["rate"].values


def test_the_installed_releases_get_the_quick_routes_and_numba_is_untouched(skewed):
    whitened = whitened_about(find_mode(Density(skewed), SILENT), np.random.default_rng(0), SILENT)
    assert can_link()
    assert type(samplers._nutpie_model(whitened, SILENT)).__name__ == "CompiledPyMCModel"
    draws(skewed)
    for kind in (Cache, FunctionCache):
        homes = {getattr(each, "__module__", None) or "" for each in vars(kind).values()}
        assert not any(home.startswith("bayeswarp") for home in homes)


def test_nuts_steps_down_from_nutpies_c_interface_and_then_from_numba(skewed, monkeypatch, capsys):
    direct = draws(skewed)
    monkeypatch.setattr(samplers, "fields", lambda _: ())  # as if its class had other fields
    assert_array_equal(draws(skewed), direct)
    monkeypatch.setitem(sys.modules, "bayeswarp.inference.sampling.callback", None)
    assert_allclose(np.log(draws(skewed)).mean(), np.log(direct).mean(), atol=0.1)
    assert "NUTS will be slower" in capsys.readouterr().out


def test_a_failure_to_register_our_ops_does_not_reach_pytensors_import(capsys):
    bw.ops.backends._load("numba", "lost")
    assert "cannot be compiled by this PyTensor's numba" in capsys.readouterr().out
