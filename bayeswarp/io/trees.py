"""Phylogenies, from Newick, Nexus or R."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from bayeswarp.base.errors import InputError
from bayeswarp.base.messages import warn_of_data
from bayeswarp.geometry.trees import Tree
from bayeswarp.io.collect import as_path
from bayeswarp.io.formats import newick, r_phylo
from bayeswarp.io.formats.r_objects import is_r_data
from bayeswarp.io.names import storable
from bayeswarp.io.options import Options
from bayeswarp.io.source import Source, quote

# Of the longest branch. Lengths that are differences of ages can fall this far below zero.
_ROUNDING = 1e-6


def read_tree(given: Any) -> Tree:
    """From a path, or from the text itself."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"tree must be a path or Newick text, not {type(given).__name__}.")
    is_text = isinstance(given, str) and not os.path.exists(given) and _looks_like_a_tree(given)
    source = None if is_text else Source(as_path(given), Options())
    where = source.where() if source else "The tree"
    if source and is_r_data(source):
        (tree, count), is_unrooted = r_phylo.read(source), False
    else:
        tree, count, is_unrooted = newick.read(source.text if source else str(given), where)
    tree = replace(tree, lengths=_lengths(tree, where), names=list(map(storable, tree.names)))
    if count > 1:
        warn_of_data(f"{where} holds {count} trees, and only the first is used.")
    if is_unrooted:
        warn_of_data(
            f"{where} is marked as unrooted, and is taken as rooted at its outermost brackets. The "
            "history that species share depends on the root, so root it on an outgroup; or, if "
            "that root is right, write TREE for UTREE and [&R] for [&U]."
        )
    return tree


def _looks_like_a_tree(text: str) -> bool:
    return text.lstrip().startswith(("(", "[", "#")) or text.rstrip().endswith(";")


def _lengths(tree: Tree, where: str) -> np.ndarray:
    is_finite = np.isfinite(tree.lengths)
    if (bad := ~is_finite | (tree.lengths < -_ROUNDING * tree.lengths[is_finite].max())).any():
        name = next(filter(None, (tree.names[node] for node in np.flatnonzero(bad))), "")
        raise InputError(
            f"{where}: {bad.sum()} branches have no length, or a negative one"
            + (f", such as that to {quote(name)}" if name else "")
            + ". Lengths say how much history species share, so give each branch one."
        )
    return tree.lengths.clip(0)
