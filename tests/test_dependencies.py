"""pyproject.toml against what the package imports."""

import ast
import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = [
    requirement
    for extra in ("images", "jax", "dask")
    for requirement in PROJECT["optional-dependencies"][extra]
]
DISTRIBUTIONS = {"PIL": "pillow", "mpl_toolkits": "matplotlib", "vtkmodules": "vtk"}


def names(requirements):
    return {re.match(r"[\w.-]+", requirement)[0].replace("-", "_") for requirement in requirements}


def modules_in(node):
    match node:
        case ast.Import(aliases):
            return [alias.name for alias in aliases]
        case ast.ImportFrom(module, level=0):
            return [module]
        case ast.Call(ast.Name("import_module" | "optional"), [ast.Constant(module), *_]):
            return [module]
    return []


def imported():
    trees = (ast.parse(path.read_bytes()) for path in (ROOT / "bayeswarp").rglob("*.py"))
    modules = {module for tree in trees for node in ast.walk(tree) for module in modules_in(node)}
    packages = {module.split(".")[0] for module in modules} - sys.stdlib_module_names
    return {DISTRIBUTIONS.get(package, package) for package in packages} - {"bayeswarp"}


def test_every_imported_package_is_declared():
    assert imported() - names(PROJECT["dependencies"] + EXTRAS) == set()


def test_every_dependency_is_imported_or_is_how_xarray_saves():
    assert names(PROJECT["dependencies"]) - imported() == {"h5py"}


def test_every_dependency_has_a_lowest_version():
    for requirement in PROJECT["dependencies"] + EXTRAS:
        assert re.match(r"[\w.-]+>=\d", requirement)
