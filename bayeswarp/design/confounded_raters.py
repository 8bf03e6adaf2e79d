"""Terms that cannot be told from the raters' biases."""

import numpy as np
from numpy import ndarray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from bayeswarp.base.messages import warn_of_data
from bayeswarp.design.predictors import Predictors
from bayeswarp.geometry.displacements import orthonormal

_MOSTLY = 0.5  # a mean squared canonical correlation


def doubt_raters(name: str, rater: ndarray, owner: ndarray, predictors: Predictors) -> None:
    """Biases show only between raters who are linked by individuals that both have marked."""
    marked = coo_array((np.ones(len(owner)), (rater, owner))).tocsr()
    count, teams = connected_components(marked @ marked.T)
    if count == 1 or [name] in predictors.terms[:1]:
        return
    members = np.eye(count)[teams[rater[np.unique(owner, return_index=True)[1]]]]
    # The columns are centred, so each term's own directions follow from one QR decomposition.
    unlinked = orthonormal((members - members.mean(0)).T[1:, :, None])
    correlations = unlinked @ np.linalg.qr(predictors.matrix)[0]
    for index, term in enumerate(predictors.term_names):
        own = correlations[:, predictors.term_of_column == index]
        squared = np.linalg.svd(own, compute_uv=False) ** 2
        is_whole = np.isclose(squared.max(), 1)
        if name not in predictors.terms[index] and (is_whole or squared.mean() > _MOSTLY):
            remedy = "" if is_whole else f", or put {name} first in the formula"
            warn_of_data(
                f"{term} is {'' if is_whole else 'largely '}confounded with {name}, so a rater's "
                f"bias would pass for its effect. Have the raters mark some of the same "
                f"individuals{remedy}."
            )
