"""Register the Ops with PyTensor's numba and JAX linkers, without importing either early."""

from functools import partial
from importlib import import_module

from bayeswarp.base.import_hooks import when_imported
from bayeswarp.base.messages import log


def _load(linker: str, module: str) -> None:
    """This runs inside PyTensor's own import, which must succeed whatever has changed in it."""
    try:
        import_module(f"{__name__}.{module}")
    except Exception as error:
        log.warning(f"bayeswarp's Ops cannot be compiled by this PyTensor's {linker}: {error!r}")


def register() -> None:
    import_module("bayeswarp.ops.products")
    for linker, module in (("numba", "numba_graphs"), ("jax", "for_jax")):
        when_imported(f"pytensor.link.{linker}.dispatch", partial(_load, linker, module))
