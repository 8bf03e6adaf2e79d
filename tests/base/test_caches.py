"""Fresh processes whose caches are blocked, full or damaged.

Permissions do not stop root, but a file in a folder's place stops everyone.
"""

import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import bayeswarp as bw
from bayeswarp.ops.compiled.disk_cache import tolerate_faults

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses XDG_CACHE_HOME")
KERNEL = """
import numpy, bayeswarp.ops.compiled.matrices as matrices
assert matrices.lower_half(numpy.ones((1, 2, 2))).sum() == 2
"""
GRAPH = """
import bayeswarp, numpy, pytensor, pytensor.tensor as pt
from bayeswarp.ops.matrix_ops import LowerHalf
x = pt.dmatrix()
assert pytensor.function([x], -LowerHalf()(x), mode="NUMBA")(numpy.ones((2, 2))).sum() == -2
"""
KEPT = "Compiling kernels on their first use. The result is kept for later runs.\n"


@pytest.fixture
def run(tmp_path):
    """Run a script on a copy of the package, with a home of its own, and give its stderr."""
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(bw.__file__).parent, tmp_path / "bayeswarp", ignore=ignored)
    (tmp_path / "tmp").mkdir()
    prefixes = ("NUMBA_", "PYTENSOR", "XDG_", "MPL")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(prefixes)}
    environment |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "tmp")}

    def run(script, **changes):
        options = {"cwd": tmp_path, "env": environment | changes, "text": True}
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, **options)
        assert done.returncode == 0, done.stderr
        return done.stderr

    return run


def block_package(folder):
    for module in list(folder.rglob("__init__.py")):
        (module.parent / "__pycache__").touch()


def test_importing_writes_nothing_and_loads_no_library(run, tmp_path):
    run("import sys, bayeswarp; assert not {'numpy', 'pytensor', 'numba'} & set(sys.modules)")
    assert not (tmp_path / "home").exists() and not list((tmp_path / "tmp").iterdir())


@pytest.mark.validation
def test_an_install_that_cannot_be_written_keeps_its_kernels_at_home(run, tmp_path):
    block_package(tmp_path)
    assert [run(KERNEL), run(KERNEL)] == [KEPT, ""]
    assert list((tmp_path / "home").rglob("*lower_half*.nbc"))


def test_without_a_home_they_are_kept_among_the_temporary_files(run, tmp_path):
    block_package(tmp_path)
    (tmp_path / "home").touch()
    blocked = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME"], str(tmp_path / "home" / "x"))
    unchanged = f"import numba; assert numba.config.CACHE_DIR == {blocked['NUMBA_CACHE_DIR']!r}"
    script = f"{KERNEL}{GRAPH}{unchanged}; import pymc, arviz, matplotlib.pyplot"
    assert KEPT in run(script, **blocked)
    assert list((tmp_path / "tmp").rglob("*lower_half*.nbc"))


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_one_function_can_forgive_a_damaged_file(tmp_path, monkeypatch, pattern):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def hits(is_forgiving):
        double = numba.njit(cache=True)(lambda number: 2 * number)
        if is_forgiving:
            tolerate_faults(double)
        assert double(2) == 4
        return double.stats.cache_hits.total()

    hits(True)
    for path in tmp_path.rglob(pattern):
        path.write_bytes(path.read_bytes()[:40])
    with pytest.raises((pickle.UnpicklingError, EOFError)):
        hits(False)
    assert [hits(True), hits(True)] == [0, 1]


@pytest.mark.validation
def test_a_folder_that_others_can_write_is_not_used(run, tmp_path):
    block_package(tmp_path)
    (tmp_path / "home").touch()
    (spare := tmp_path / "tmp" / f"bayeswarp-cache-{os.getuid()}").mkdir()
    spare.chmod(0o777)
    assert "The result cannot be kept" in run(KERNEL)
    assert list((tmp_path / "tmp").rglob("*")) == [spare]


@pytest.mark.validation
def test_pytensor_keeps_a_chosen_folder_unless_it_is_blocked(run, tmp_path):
    (tmp_path / "rc").write_text(f"[global]\nbase_compiledir = {tmp_path / 'chosen'}\n")
    run(GRAPH, PYTENSORRC="rc")
    assert list((tmp_path / "chosen").rglob("*.nbc"))
    shutil.rmtree(tmp_path / "chosen" / "numba")
    (tmp_path / "chosen" / "numba").touch()
    run(GRAPH, PYTENSORRC="rc")


@pytest.mark.validation
def test_a_write_that_fails_midway_is_reported_and_leaves_no_index(run, tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
    log = run(full + KERNEL + GRAPH, PYTHONDONTWRITEBYTECODE="1", PYTENSOR_FLAGS="cxx=")
    assert log.count("cannot be kept for later runs: File too large") == 1
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.validation
@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_file_is_replaced(run, tmp_path, pattern):
    run(KERNEL + GRAPH)
    for path in tmp_path.rglob(pattern):
        path.write_bytes(path.read_bytes()[:40])
    assert [run(KERNEL + GRAPH), run(KERNEL)] == [KEPT, ""]


@pytest.mark.validation
def test_nuts_stays_compiled_when_every_file_is_damaged(run, tmp_path):
    script = """
import bayeswarp as bw
from bayeswarp.inference.sampling import samplers
del samplers._by_numpy
model = bw.first_splitting(*bw.shapes.squashed_ellipse(6), length_scale=1, beta=9, noise=0.05)
bw.fit(model, "nuts", random_seed=1)
"""
    run(script)
    for path in tmp_path.rglob("*.nb[ic]"):
        path.write_bytes(path.read_bytes()[:40])
    assert ["for NUTS" in run(script), "Compiling" in run(script)] == [True, False]


@pytest.mark.validation
def test_every_method_runs_with_every_cache_blocked(run, tmp_path):
    block_package(tmp_path)
    (tmp_path / "home").touch()
    for method in ("map", "laplace", "nuts"):
        line = f"demo --shape circles --method {method} --out {method}"
        run(f"from bayeswarp.cli import main; assert main({line.split()}) == 0")
