"""Gather what the user should be told, so that each kind of notice is given once a call."""

from collections.abc import Iterable

from bayeswarp.base.messages import warn_of_data


def some(items: Iterable[str], shown: int = 4) -> str:
    """List the first few distinct items and count the rest."""
    distinct = list(dict.fromkeys(items))
    rest = f" and {len(distinct) - shown} more" if len(distinct) > shown else ""
    return ", ".join(distinct[:shown]) + rest


class Notices:
    def __init__(self) -> None:
        self._places: dict[str, list[str]] = {}

    def add(self, message: str, place: str) -> None:
        self._places.setdefault(message, []).append(place)

    def extend(self, other: "Notices") -> None:
        for message, places in other._places.items():
            self._places.setdefault(message, []).extend(places)

    def warn(self) -> None:
        for message, places in self._places.items():
            warn_of_data(f"{message}: {some(places)}.")
