"""Look up what other packages do not document, and so may rename in any release."""

from pkgutil import resolve_name
from typing import Any


def private(name: str) -> Any:
    """The object called "module:attribute.path", or None: the caller then takes a public route."""
    try:
        return resolve_name(name)
    except (ImportError, AttributeError):
        return None
