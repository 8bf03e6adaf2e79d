"""Decide which landmark, or curve, of each specimen corresponds to which of the others."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

from bayeswarp.base.errors import InputError
from bayeswarp.io.names import comparable, make_unique, numbered
from bayeswarp.io.notices import Notices, some
from bayeswarp.io.numbers import counts_up
from bayeswarp.io.specimen import Specimen

# Where each specimen's own items go in the common list, and the names in that list.
Places = tuple[list[Sequence[int]], list[str]]


@dataclass(frozen=True)
class Matching:
    specimens: list[Specimen]
    noun: str  # landmark or curve
    match: str
    notices: Notices
    # Whether lists that have no name in common may still hold the same things.
    may_be_renamed: bool = True

    def places(self, given: list[list[str]]) -> Places:
        """`given` has a name for each item of each specimen, which is blank if it has none."""
        counts, labels = list(map(len, given)), list(map(self._labels, self.specimens, given))
        named = [index for index, names in enumerate(labels) if names]
        if self.match == "order" or not named:
            return self._by_order(counts, labels[0])

        # Unnamed items are known by number, or else follow the first named specimen.
        model = labels[named[0]]
        if all(re.fullmatch(r"[0-9]{1,9}", name) for name in model):
            by_number = sorted(model, key=int)
            model = by_number if counts_up(by_number) else model
        for index, count in enumerate(counts):
            if count and not labels[index]:
                self._check_count(counts, named[0], index)
                labels[index] = model
        keys = _keys(labels)
        if all(found == keys[0] for found in keys):
            return self._by_order(counts, labels[0])

        if self.match == "auto" and any(set(found) != set(keys[0]) for found in keys):
            if self.may_be_renamed and _names_are_arbitrary(keys):
                self.notices.add(
                    f"{self.noun.title()} names differ altogether, so {self.noun}s were matched "
                    "by their order",
                    some(specimen.path.name for specimen in self.specimens),
                )
                return self._by_order(counts, labels[0])
            pairs = zip(keys, labels, strict=True)
            self._check_same_names([dict(zip(*own, strict=True)) for own in pairs])
        return self._by_name(labels, keys)

    def _labels(self, specimen: Specimen, given: list[str]) -> list[str]:
        if not any(given) or (len(given) > 1 and len(set(given)) == 1):
            return []
        names = [name or str(number) for number, name in enumerate(given, 1)]
        if len(set(names)) < len(names):
            message = f"Repeated {self.noun} names were numbered in order"
            self.notices.add(message, specimen.path.name)
        return make_unique(names)

    def _check_count(self, counts: list[int], first: int, other: int) -> None:
        if counts[other] != counts[first]:
            advice = "; read them without curves, or mend the file" * (self.noun == "curve")
            raise InputError(
                f"{self.specimens[first].where} has {counts[first]} {self.noun}s but "
                f"{self.specimens[other].where} has {counts[other]}{advice}."
            )

    def _check_same_names(self, names: list[dict[str, str]]) -> None:
        """Files must agree. Within one, what a specimen leaves out is missing."""
        members: dict[str, list[int]] = {}
        for index, specimen in enumerate(self.specimens):
            members.setdefault(str(specimen.path), []).append(index)
        by_file = {
            path: {key: name for index in own for key, name in names[index].items()}
            for path, own in members.items()
        }
        self._refuse_any_odd(list(by_file.items()))
        for path, own in members.items():
            counts = {len(names[index]) for index in own}
            if max(counts) == len(by_file[path]):
                continue
            # Lists of one length have been named differently, rather than left incomplete.
            if len(counts) == 1:
                self._refuse_any_odd([(self.specimens[i].where, names[i]) for i in own])
            uses = Counter(chain.from_iterable(names[index] for index in own))
            rarest = some(repr(by_file[path][key]) for key in sorted(uses, key=uses.__getitem__))
            self.notices.add(
                f"No specimen has every {self.noun} that is named. Check the spelling of the "
                "rarest, or set match to 'name' if they are right",
                f"{self.specimens[own[0]].path.name} ({rarest})",
            )

    def _refuse_any_odd(self, lists: list[tuple[str, dict[str, str]]]) -> None:
        (first_place, first), *rest = lists
        for place, other in rest:
            if odd := [
                name for key, name in (first | other).items() if (key in first) != (key in other)
            ]:
                by_order = " or to 'order' to ignore the names" * (len(first) == len(other))
                raise InputError(
                    f"{first_place} has {len(first)} {self.noun}s and {place} has {len(other)}, "
                    f"and only one of them has {some(map(repr, odd))}. Set match to 'name' to "
                    f"treat absent {self.noun}s as missing{by_order}."
                )

    def _by_order(self, counts: list[int], names: list[str]) -> Places:
        for index in range(len(counts)):
            self._check_count(counts, 0, index)
        return [range(count) for count in counts], names or numbered(counts[0])

    def _by_name(self, labels: list[list[str]], keys: list[list[str]]) -> Places:
        fullest = max(range(len(keys)), key=lambda index: len(keys[index]))
        names: dict[str, str] = {}
        for index in (fullest, *range(len(keys))):
            for key, name in zip(keys[index], labels[index], strict=True):
                names.setdefault(key, name)
        order = list(names)
        if len(order) > len(keys[fullest]) and all(re.fullmatch(r"[0-9]{1,9}", k) for k in order):
            order.sort(key=int)
        place = {key: position for position, key in enumerate(order)}
        places: list[Sequence[int]] = [[place[key] for key in found] for found in keys]
        for specimen, own in zip(self.specimens, places, strict=True):
            if own != sorted(own):
                message = f"{self.noun.title()}s in another order were matched by name"
                self.notices.add(message, specimen.path.name)
        return places, make_unique([names[key] for key in order])


def _keys(labels: list[list[str]]) -> list[list[str]]:
    """Ignore case and spacing, unless they are all that tells two names apart."""
    simple = {name: comparable(name) for name in set().union(*labels)}
    keys = [[simple[name] for name in names] for names in labels]
    return keys if all(len(set(found)) == len(found) for found in keys) else labels


def _names_are_arbitrary(keys: list[list[str]]) -> bool:
    """Whether the lists share nothing and only count upwards, like Slicer's F-1 and G-1."""
    lists = list(dict.fromkeys(map(tuple, keys)))
    if not all(lists) or sum(map(len, lists)) != len(set().union(*lists)):
        return False
    for names in lists:
        endings = [re.search(r"[0-9]{1,9}$", name) for name in names]
        numbers = [int(ending[0]) for ending in endings if ending]
        if len(numbers) == len(names) and numbers != sorted(numbers):
            stems = {name.rstrip("0123456789") for name in names}
            if len(stems) == 1:
                return False
    return True
