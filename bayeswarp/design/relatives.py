"""Who is related to whom, through grouping terms or a phylogeny."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy import ndarray
from scipy.linalg import orth
from scipy.sparse import csr_array

from bayeswarp.base.errors import InputError
from bayeswarp.base.messages import log
from bayeswarp.geometry.landmarks import listed
from bayeswarp.geometry.trees import Tree
from bayeswarp.io.names import comparable

TREE, RESIDUAL = "tree", "residual"
_ROUNDING = 1e-13  # of the largest eigenvalue


@dataclass(frozen=True)
class Relatives:
    """Each source of resemblance adds a deviation that relatives have in common."""

    groups: dict[str, ndarray] = field(default_factory=dict)  # each individual's code, by term
    tree: Tree | None = None
    tips: ndarray = field(default_factory=lambda: np.empty(0, int))  # each individual's node
    unused_tips: list[str] = field(default_factory=list)

    @classmethod
    def on_tree(
        cls, groups: dict[str, ndarray], tree: Tree, name: str, species: list[str]
    ) -> "Relatives":
        """`species` has each individual's, and `name` is what that covariate is called."""
        tips = _matched(tree, species, name)
        unused = [tree.names[tip] for tip in np.setdiff1d(np.flatnonzero(tree.is_tip), tips)]
        if unused:
            log.info(
                "Tips with no specimen, which are pruned from the tree: %s.", listed(unused, 40)
            )
        tree, tips = tree.pruned(tips)
        if tree.is_tip.sum() < 3 or not tree.lengths.any():
            raise InputError("A tree needs three species or more, and branches with some length.")
        # Not all that the members of a species share need have come down the tree.
        if tree.is_tip.sum() < len(tips):
            groups = {name: np.unique(tips, return_inverse=True)[1]} | groups
        return cls(groups, tree, tips, unused)

    def record(self) -> dict[str, Any]:
        record: dict[str, Any] = {"grouping": self.groups} if self.groups else {}
        if self.tree is not None:
            record[TREE] = {
                name: getattr(self.tree, name) for name in ("parents", "lengths", "names")
            }
            record[TREE] |= {"tips": self.tips, "unused_tips": self.unused_tips}
        return record

    @property
    def sources(self) -> list[str]:
        return [TREE] * (self.tree is not None) + list(self.groups)

    @cached_property
    def branches(self) -> csr_array:
        """(node, branch): Brownian motion from the root, with variance one at an average tip."""
        assert self.tree is not None
        depth = (self.tree.lineages[self.tips] @ self.tree.lengths).mean()
        return csr_array(csr_array(self.tree.lineages) * np.sqrt(self.tree.lengths / depth))

    @cached_property
    def loadings(self) -> list[ndarray]:
        """For each source, a root of the correlation between individuals that it would give."""
        roots = [np.eye(codes.max() + 1)[codes] for codes in self.groups.values()]
        if self.tree is None:
            return roots
        directions, variances = self._tree_axes
        return [directions * np.sqrt(variances), *roots]

    @cached_property
    def _tree_axes(self) -> tuple[ndarray, ndarray]:
        """Eigenvectors and eigenvalues of the tree's correlation, by way of the species'."""
        tips, codes, counts = np.unique(self.tips, return_inverse=True, return_counts=True)
        paths, sizes = self.branches[tips], np.sqrt(counts)[:, None]
        variances, vectors = np.linalg.eigh(sizes * (paths @ paths.toarray().T) * sizes.T)
        is_real = variances > _ROUNDING * variances[-1]
        return (vectors[:, is_real] / sizes)[codes], variances[is_real]

    @cached_property
    def _products(self) -> tuple[ndarray, ndarray]:
        """A basis for all the sources, and on it the correlation that each would give."""
        basis = orth(np.hstack(self.loadings))
        roots = (basis.T @ own for own in self.loadings)
        return basis, np.array([root @ root.T for root in roots])

    def spectrum(self, shares: Sequence[float]) -> tuple[ndarray, ndarray]:
        """Eigenvalues and eigenvectors of what relatives share. A lone tree's are found once."""
        if self.sources == [TREE]:
            return shares[0] * self._tree_axes[1], self._tree_axes[0]
        basis, products = self._products
        values, vectors = np.linalg.eigh(np.tensordot(shares, products, 1))
        return np.maximum(values, 0), basis @ vectors

    def spectra(self, shares: ndarray) -> Iterator[tuple[ndarray, ndarray, ndarray]]:
        """Rows of `shares` in the same proportions: their places, eigenvalues and eigenvectors."""
        totals = shares.sum(1, keepdims=True)
        splits, codes = np.unique((shares / totals).round(12), axis=0, return_inverse=True)
        for code, split in enumerate(splits):
            places, (values, vectors) = np.flatnonzero(codes == code), self.spectrum(split)
            yield places, totals[places] * values, vectors

    @cached_property
    def spans(self) -> list[ndarray]:
        """Columns for the levels at which individuals differ, from the coarsest.

        A tree has no levels, so the splits that give more variance than the average are set apart.
        """
        spans = sorted(self.loadings[self.tree is not None :], key=lambda own: own.shape[1])
        if self.tree is None:
            return spans
        directions, variances = self._tree_axes
        deep = directions[:, variances > (1 + 1e-6) * variances.mean()]
        return [deep, *spans] if deep.size else spans

    def kin_of(self, index: int) -> ndarray:
        """The individual, and all that share a group with it."""
        shared = (np.flatnonzero(codes == codes[index]) for codes in self.groups.values())
        return np.unique(np.concatenate([[index], *shared]))

    def check_against(self, design: ndarray) -> None:
        """The variance of a source must be one that the residuals can show."""
        columns, seen = np.linalg.qr(design)[0], dict[bytes, str]()
        for name, loadings in zip(self.sources, self.loadings, strict=True):
            if np.allclose(loadings, columns @ (columns.T @ loadings), atol=1e-7):
                subject = "The tree" if name == TREE else f"(1 | {name})"
                raise InputError(
                    f"{subject} has nothing left to explain, as the formula's other terms give "
                    "each of its groups a mean of its own. Leave out one or the other."
                )
        for name, codes in self.groups.items():
            if name in (TREE, RESIDUAL):
                raise InputError(f"A grouping term cannot be called {name}; rename the covariate.")
            if codes.max() + 1 == len(codes):
                raise InputError(f"No two individuals share a value of {name}, so none are kin.")
            firsts = np.unique(codes, return_index=True)[1][codes]
            if (twin := seen.setdefault(firsts.tobytes(), name)) != name:
                raise InputError(f"{twin} and {name} make the same groups; leave one out.")


def _tips_by_name(tree: Tree, wanted: list[str]) -> dict[str, int]:
    """Tips that are not wanted may share a name."""
    tips: dict[str, int] = {}
    keys = set(map(_plain, wanted))
    for tip in np.flatnonzero(tree.is_tip).tolist():
        if tips.setdefault(key := _plain(tree.names[tip]), tip) != tip and key in keys:
            raise InputError(
                f"The tree has more than one tip called {tree.names[tip]}, case and underscores "
                "aside. Rename or drop all but the one that the specimens belong to."
            )
    return tips


def tips_named(tree: Tree, names: Any) -> ndarray:
    labels = [str(name) for name in np.ravel(names)]
    tips = _tips_by_name(tree, labels)
    if not labels:
        raise InputError("Name the tips whose ancestor is wanted.")
    if absent := [label for label in labels if _plain(label) not in tips]:
        known = listed(tree.names[tip] for tip in tips.values())
        raise InputError(f"The fit's tree has no tip {listed(absent)}; its tips are {known}.")
    return np.array([tips[_plain(label)] for label in labels])


def _matched(tree: Tree, species: list[str], name: str) -> ndarray:
    tips = _tips_by_name(tree, species)
    if absent := [label for label in dict.fromkeys(species) if _plain(label) not in tips]:
        spare = tips.keys() - set(map(_plain, species))
        others = [tree.names[tip] for key, tip in tips.items() if key in spare]
        raise InputError(
            f"The tree has no tip for these values of {name}: {listed(absent, 60)}. "
            + (f"Its tips with no specimen are {listed(others, 60)}. " if others else "")
            + "Mend the names, leave those specimens out, or name another covariate in species= "
            "(--species)."
        )
    return np.array([tips[_plain(label)] for label in species])


def _plain(name: str) -> str:
    """Newick writes spaces as underscores, so those count as alike."""
    return comparable(name.replace("_", " "))
