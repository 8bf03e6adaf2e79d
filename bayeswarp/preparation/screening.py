"""More wrong matches than the search for single outliers can find, for models with no mixture."""

from dataclasses import dataclass, field

import numpy as np
from numpy import ndarray

from bayeswarp.base.settings import Settings
from bayeswarp.geometry.landmarks import shape_size
from bayeswarp.linear.consensus import find_consensus
from bayeswarp.preparation.match_search import Search, usable_in_random_order

FEWEST_SCREENED = 20  # with fewer matches, a large deformation can pass for chance
_FEWEST_STRAYS = 5  # two swaps make four


def too_few_agree(count: int) -> str:
    return (
        f"Too few of the {count} matches agree: no group of them fits one map better than chance "
        "would. Check that both sets list their points in the same order, or filter the matches "
        "more strictly."
    )


@dataclass(frozen=True)
class Screening:
    """Landmarks by position. Both lists are empty unless there are several strays."""

    wrong: list[int] = field(default_factory=list)  # the strays first
    strays: list[int] = field(default_factory=list)  # those that are not even near misses
    problem: str | None = None  # if there is no telling which

    @classmethod
    def of(cls, pair: ndarray) -> "Screening":
        order = usable_in_random_order(pair)
        if len(order) < FEWEST_SCREENED or not all(map(shape_size, pair[:, order])):
            return cls()
        consensus = find_consensus(pair[:, order])
        if not consensus.is_significant:
            return cls(problem=too_few_agree(len(order)))
        if (~consensus.members).sum() < _FEWEST_STRAYS:
            return cls()
        free = Settings(align="affine", reflect=True, kernel="matern32")
        search = Search.explored(pair[:, order], np.ones(len(order)), consensus.members, free)
        found = cls.by(search.reaching(len(order)), order)
        return found if len(found.strays) >= _FEWEST_STRAYS else cls()

    @classmethod
    def by(cls, search: Search, order: ndarray) -> "Screening":
        """`order` has the position of each match of the search."""
        stray = search.verdicts.kinds[:, 2]
        worst = np.argsort(-stray, kind="stable")
        wrong, strays = worst[~search.is_right[worst]], worst[stray[worst] > 0.5]
        return cls(order[wrong].tolist(), order[strays].tolist())

    def trusted(self, pair: ndarray) -> ndarray:
        """With the wrong matches missing."""
        return np.where(np.isin(np.arange(pair.shape[1]), self.wrong)[:, None], np.nan, pair)
