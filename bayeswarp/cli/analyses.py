"""The further analyses that `bayeswarp average` is asked for, checked before the fit."""

from argparse import Namespace
from typing import Any

from bayeswarp.base.checks import check_choice
from bayeswarp.base.errors import InputError
from bayeswarp.design.contrast_rows import predictors_of
from bayeswarp.geometry.landmarks import listed
from bayeswarp.inference.outcome import before_fitting
from bayeswarp.report.run import Analyses
from bayeswarp.studies.hypotheses import Slope, group_design, removal
from bayeswarp.studies.ordination import KINDS
from bayeswarp.studies.terms import response_terms


def checked_analyses(given: Namespace, model: Any) -> Analyses:
    stored = before_fitting(model)
    predictors = predictors_of(stored.design, [*stored.individuals.labels])
    if given.anova_type or given.response:
        response_terms(predictors, given.response or "shape")
    scores = _scores(given.scores or [])
    if "regression" in scores:
        Slope.of(predictors, scores["regression"])
    if "canonical" in scores:
        group_design(predictors, scores["canonical"])
    if given.adjust:
        removal(predictors, given.adjust)
    for text in given.slope or ():
        name = Slope.of(predictors, text).name
        if not predictors.partners(name):
            raise InputError(f"--slope needs an interaction in the formula, as in group * {text}.")
        if any(word.partition("=")[0] == name for word in given.at or ()):
            raise InputError(f"--at cannot fix {name}, along which --slope is taken.")
    for name in given.disparity or ():
        if name not in stored.relatives.groups and not predictors.levels.get(name):
            raise InputError(
                f"--disparity needs a grouping term, such as pond for (1 | pond), not {name!r}. "
                f"The model has {listed(stored.relatives.groups) or 'none'}."
            )
    lists = (own or [] for own in (given.slope, given.adjust, given.disparity))
    return Analyses(given.anova_type or 1, given.response, scores, *lists)


def _scores(words: list[str]) -> dict[str, str | None]:
    scores: dict[str, str | None] = {}
    for kind, _, term in (word.partition("=") for word in words):
        check_choice("kind of --scores", kind, KINDS)
        if kind in scores or (kind == "pca" and term):
            raise InputError("Give each kind of --scores once, and pca without a term.")
        scores[kind] = term or None
    return scores
