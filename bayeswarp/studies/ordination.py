"""Each individual's scores on principal components, canonical variates or a regression."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from bayeswarp.base.blas import one_blas_thread
from bayeswarp.base.checks import check_choice, check_count
from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import InputError
from bayeswarp.base.messages import warn_of_data
from bayeswarp.geometry.displacements import flat
from bayeswarp.studies.hypotheses import Slope, group_design
from bayeswarp.studies.study import Study

KINDS = ("pca", "regression", "canonical")
_ROUNDING = 1e-6  # of the largest singular value
_NULL_DRAWS = 199
_LOOKS_SEPARATE = 0.5  # a squared canonical correlation: as much between the groups as within


@one_blas_thread()
def scores(
    fit: Fit, kind: str = "pca", term: str | None = None, *, components: int | None = None
) -> pd.DataFrame:
    """Each individual's principal component, regression or canonical variate scores.

    They come by least squares from the superimposed shapes, so they are the same whichever method
    made the fit. Unlike those of `modes`, they include measurement error.

    Parameters
    ----------
    fit
        Of `bw.population`.
    kind : {"pca", "regression", "canonical"}
    term : str, optional
        For "regression", a continuous term of the formula, such as "log(size)". For "canonical",
        a factor, or several crossed as in "species:site". By default, the only one there is.
    components : int, optional
        For "pca", the most to return. For "canonical", how many leading principal components are
        analysed: by default all, or half the residual degrees of freedom if those are too few.

    Returns
    -------
    pandas.DataFrame
        By individual. "pca" has `PC1`, `PC2`, ... in the data's units, and their proportions of
        variance in `attrs["variance_share"]`.

        "regression" has the term's value; `score`, the shape projected on the direction of the
        term's slope; and `predicted`, the same for the shape that the formula predicts.

        "canonical" has `CV1`, `CV2`, ... in pooled within-group sds, adjusted for the other terms.
        `attrs` has their `variance_share` between the groups, their canonical `correlation`, the
        `chance_correlation` that the first typically has between equal groups, and `components`.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> fit = bw.fit(bw.population(bw.shapes.noisy_family(12), formula="log(size)"), "linear")
    Estimated from the data: ...
    >>> list(bw.scores(fit, kind="regression", term="log(size)"))
    ['log(size)', 'score', 'predicted']
    >>> list(bw.scores(fit, components=2))
    ['PC1', 'PC2']
    """
    check_choice("kind", kind, KINDS)
    if components is not None:
        check_count("components", components)
    if kind == "pca" and term is not None:
        raise InputError('Principal components take no term; choose kind="regression" for that.')
    if kind == "regression" and components is not None:
        raise InputError("Regression scores have one axis, and take no components.")
    study = Study.of(fit)
    if kind == "regression":
        table = _on_slope(study, Slope.of(study.predictors, term))
    elif kind == "canonical":
        table = _canonical(study, term, components)
    else:
        values, shares = principal_components(flat(study.deviations))
        table = _numbered("PC", values[:, :components], variance_share=shares[:components].tolist())
    table.index = pd.Index(study.stored.individuals.labels, name=study.dim)
    return table


def principal_components(rows: ndarray) -> tuple[ndarray, ndarray]:
    """The scores and the proportions of variance. Signs are chosen as in `modes`."""
    left, singular, directions = np.linalg.svd(rows - rows.mean(0), full_matrices=False)
    kept = singular > _ROUNDING * singular[0]
    values = left[:, kept] * singular[kept] * _signs(directions[kept])
    return values, singular[kept] ** 2 / (singular[kept] ** 2).sum()


def _signs(rows: ndarray) -> ndarray:
    """Those that make each row's largest entry positive."""
    return np.sign(rows[np.arange(len(rows)), np.abs(rows).argmax(1)])


def _numbered(prefix: str, values: ndarray, **attrs: Any) -> pd.DataFrame:
    table = pd.DataFrame(values, columns=[f"{prefix}{n + 1}" for n in range(values.shape[1])])
    table.attrs = {**attrs}
    return table


def _on_slope(study: Study, slope: Slope) -> pd.DataFrame:
    regression = study.least_squares
    coefficients = flat(regression.coefficients(study.deviations))
    direction = slope.row(study.predictors) @ coefficients[1:]
    direction /= np.linalg.norm(direction)
    found = flat(study.deviations) @ direction, regression.design @ (coefficients @ direction)
    name = slope.text + "_" * (slope.text in ("score", "predicted"))
    return pd.DataFrame({name: slope.values, "score": found[0], "predicted": found[1]})


def _canonical(study: Study, term: str | None, components: int | None) -> pd.DataFrame:
    names, design, width = group_design(study.predictors, term)
    regression, freedom = replace(study.least_squares, design=design), len(design) - len(design.T)
    values = principal_components(flat(study.deviations))[0][..., None]
    if components is None and values.shape[1] >= freedom:
        components = freedom // 2
    values = values[:, :components]
    if not 0 < (count := values.shape[1]) < freedom:
        raise InputError(
            f"Canonical variates need fewer components than the {freedom} residual degrees of "
            "freedom, and at least one. Ask for fewer, or use more specimens."
        )
    _, singular, directions = np.linalg.svd(regression.residuals(values)[..., 0], False)
    if singular[-1] <= _ROUNDING * singular[0]:
        raise InputError(
            "The groups differ in a direction in which their members do not vary, as when "
            "specimens are copies. Ask for fewer components."
        )
    between = regression.columns[:, -width:].T @ regression.whitened(values[..., 0])
    _, ratios, axes = np.linalg.svd(between @ directions.T / singular, full_matrices=False)
    others = design[:, :-width] @ regression.coefficients(values)[:-width, :, 0]
    found = (values[..., 0] - others) @ (directions.T / singular @ axes.T) * np.sqrt(freedom)
    found -= found.mean(0)

    squared, null = ratios**2 / (1 + ratios**2), _null_squares(freedom + width, width, count)
    if _LOOKS_SEPARATE < squared[0] < np.quantile(null, 0.95):
        warn_of_data(
            f"The groups of {':'.join(names)} look separate on the canonical variates, but with "
            f"{count} components and so few specimens, random labels would separate as well. Ask "
            "for fewer components, and judge the difference by the ANOVA table."
        )
    return _numbered(
        "CV",
        found * _signs(found.T),
        groups=names,
        components=count,
        variance_share=(ratios**2 / (ratios**2).sum()).tolist(),
        correlation=np.sqrt(squared).tolist(),
        chance_correlation=float(np.sqrt(np.median(null))),
    )


def _null_squares(rows: int, width: int, count: int) -> ndarray:
    """The first squared canonical correlation of `count` variables with `width` random columns."""
    rng = np.random.default_rng(0)
    bases = (np.linalg.qr(rng.standard_normal((rows, width)))[0] for _ in range(_NULL_DRAWS))
    return np.array([np.linalg.norm(basis[:count], 2) ** 2 for basis in bases])
