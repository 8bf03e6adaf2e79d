"""A rooted phylogeny as arrays."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy import ndarray


@dataclass(frozen=True)
class Tree:
    """The root is node 0, and every node comes after its parent."""

    parents: ndarray  # -1 for the root
    lengths: ndarray  # of the branch that leads to each node
    names: list[str]  # empty where the file gave none

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Tree":
        return cls(np.array(record["parents"]), np.array(record["lengths"]), record["names"])

    @cached_property
    def is_tip(self) -> ndarray:
        return ~np.isin(np.arange(len(self.parents)), self.parents)

    @cached_property
    def lineages(self) -> ndarray:
        """(node, node): whether the second is the first, or one of its ancestors."""
        lineages = np.eye(len(self.parents), dtype=bool)
        for node, parent in enumerate(self.parents[1:], 1):
            lineages[node] |= lineages[parent]
        return lineages

    def common_ancestor(self, tips: ndarray) -> int:
        return int(np.flatnonzero(self.lineages[tips].all(0))[-1])

    def pruned(self, tips: ndarray) -> tuple["Tree", ndarray]:
        """The tree of these tips alone, from their common ancestor, and their places in it."""
        is_kept, children = np.zeros(len(self.parents), bool), np.zeros(len(self.parents), int)
        is_kept[tips] = True
        for node in range(len(self.parents) - 1, 0, -1):
            children[self.parents[node]] += is_kept[node] or children[node] > 0
        is_kept |= children > 1
        parents, lengths = self.parents.copy(), self.lengths.copy()
        for node, parent in enumerate(self.parents[1:], 1):
            if not is_kept[parent]:
                parents[node], lengths[node] = parents[parent], lengths[node] + lengths[parent]
        kept, places = np.flatnonzero(is_kept), np.cumsum(is_kept) - 1
        parents, lengths = np.r_[-1, places[parents[kept[1:]]]], np.r_[0.0, lengths[kept[1:]]]
        return Tree(parents, lengths, [self.names[node] for node in kept]), places[tips]

    @property
    def labels(self) -> list[str]:
        """Each fork goes by its own name, or else by two tips whose last common ancestor it is."""
        first_tips = (self.lineages & self.is_tip[:, None]).argmax(0)
        labels, counts = [], Counter(self.names)
        for node, name in enumerate(self.names):
            is_support = name.replace(".", "").replace("/", "").isdigit()
            if not self.is_tip[node] and (not name or is_support or counts[name] > 1):
                children = np.flatnonzero(self.parents == node)[[0, -1]]
                name = " + ".join(self.names[tip] for tip in first_tips[children])
            labels.append(name)
        return labels
