"""`first_splitting` for matches that ride on control points, and of which many may be wrong."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import logit

from bayeswarp.geometry.landmarks import SHAPE
from bayeswarp.linear.match_errors import NEAR_CONCENTRATION, near_sd
from bayeswarp.models.carried_builder import CarriedBuilder
from bayeswarp.models.graph_inputs import given
from bayeswarp.models.likelihood import error_of
from bayeswarp.models.match_mixture import MatchMixture, log_terms
from bayeswarp.preparation.matches import Matches


def matched_pair(matches: Matches) -> pm.Model:
    build = CarriedBuilder("first_splitting", matches.carried)
    marks, counted = matches.carried.sets.values[1], matches.counted
    with build.model:
        end, dims = build.carry(), tuple(SHAPE)
        seen: Any = slice(None)
        if len(counted) < len(marks):
            build.model.add_coord("mark", range(len(counted)))
            seen, dims = given(counted), ("mark", "axis")
        options = {"observed": given(marks[counted]), "dims": dims}
        noise = build.noise[:, 0]
        if build.settings.is_mixture:
            law = _add_mixture(build, matches, end, noise)
            MatchMixture(
                "marked", end[seen], noise[seen], law[0], law[1][seen], *law[2:], **options
            )
        else:
            error_of(build.settings).observe("marked", end[seen], noise[seen][:, None], **options)
    build.hints["joint_spread"] = ("whitened_momenta", "pose"), matches.root
    build.hints["doubts"] = matches.doubts
    build.details |= {"suspects": matches.suspects, "mirrored": matches.mirrored}
    return build.finish()


def _add_mixture(build: CarriedBuilder, matches: Matches, end: Any, noise: Any) -> tuple[Any, ...]:
    """Add its unknowns and `inlier_probability`; return its parameters that follow the scale."""
    background, errors = matches.background, matches.search.errors
    right_share, near_share = (
        pm.Beta("inlier_share", 1.0, 1.0),
        pm.Beta("near_miss_share", 1.0, 1.0),
    )
    level = pm.Beta("near_miss_level", NEAR_CONCENTRATION, NEAR_CONCENTRATION)
    law = (
        given(errors.degrees_of_freedom),
        near_sd(noise, given(background.spread), level),
        *(right_share, near_share),
        *map(given, (background.centre, background.whitening)),
    )
    marks = matches.carried.sets.values[1]
    right, wrong = log_terms(given(np.nan_to_num(marks)), end, noise, *law)
    probability = pt.switch(given(np.isnan(marks[:, 0])), right_share, pt.sigmoid(right - wrong))
    pm.Deterministic("inlier_probability", probability, dims="landmark")

    # Each starts at its estimate, with about the sd that its count of matches gives its log odds.
    rights, nears, strays = errors.shares * (len(matches.counted) + 3)
    guesses = {
        "inlier_share": (rights / (rights + nears + strays), 1 / rights + 1 / (nears + strays)),
        "near_miss_share": (nears / (nears + strays), 1 / nears + 1 / strays),
        "near_miss_level": (errors.near_level, 1 / (nears + NEAR_CONCENTRATION / 2)),
    }
    names = {name: build.model.rvs_to_values[build.model[name]].name for name in guesses}
    build.start |= {names[name]: logit(np.array(own[0])) for name, own in guesses.items()}
    build.hints["spread"] = {names[name]: np.sqrt(own[1]) for name, own in guesses.items()}
    build.hints["other_modes"] = matches.other_modes
    build.hints["derived"] = ("momenta", "frame_linear", "frame_shift", "inlier_probability")
    return law
