"""What the JSON formats share."""

import json
from typing import Any

from bayeswarp.io.source import Source


def load(source: Source) -> Any:
    """Keys are in lower case and nulls are dropped. Decimals stay text, as 1.10 may be a label."""
    try:
        return json.loads(source.text, object_hook=_lower_keys, parse_float=str)
    except json.JSONDecodeError as error:
        raise source.error(f"this is not valid JSON ({error.msg}).", error.lineno) from None
    except (RecursionError, ValueError):
        raise source.error("this JSON is nested too deeply or holds an endless number.") from None


def _lower_keys(mapping: dict[str, Any]) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in mapping.items() if value is not None}
