"""Bayesian landmark registration and shape averaging.

Names are imported when first used, so that reading files and `bayeswarp --help` need no PyMC.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from bayeswarp._version import __version__
from bayeswarp.base.cache_folders import guard_cache_folders as _guard_cache_folders
from bayeswarp.base.errors import (
    BayeswarpWarning,
    ConvergenceError,
    DataWarning,
    FitWarning,
    InputError,
)

if TYPE_CHECKING:
    from bayeswarp import models, ops, plot, shapes
    from bayeswarp.base.executors import open_executor
    from bayeswarp.batch.placement import place_landmarks
    from bayeswarp.batch.registration import register_batch
    from bayeswarp.dynamics.matching import exact_match
    from bayeswarp.dynamics.simulation import simulate_langevin
    from bayeswarp.inference.adoption import adopt
    from bayeswarp.inference.comparison import compare
    from bayeswarp.inference.fitting import fit
    from bayeswarp.io import read_landmarks, write_landmarks
    from bayeswarp.models.langevin import langevin, langevin_series
    from bayeswarp.models.linearised import linearised_langevin
    from bayeswarp.models.linearised_posterior import linearised_posterior
    from bayeswarp.models.population import population
    from bayeswarp.models.shape_match import shape_match
    from bayeswarp.models.splitting import first_splitting, multi_set, second_splitting
    from bayeswarp.results.storage import load, save
    from bayeswarp.studies.adjustment import adjusted_shapes
    from bayeswarp.studies.classification import classify
    from bayeswarp.studies.contrasts import contrast, predict_shape
    from bayeswarp.studies.digitising import digitising_error
    from bayeswarp.studies.disparities import disparity
    from bayeswarp.studies.imputation import impute
    from bayeswarp.studies.ordination import scores
    from bayeswarp.studies.relatedness import ancestors, variance_shares
    from bayeswarp.studies.signal import phylogenetic_signal
    from bayeswarp.studies.symmetry import asymmetry
    from bayeswarp.studies.terms import anova
    from bayeswarp.studies.variation import modes, simulate_specimens
    from bayeswarp.validation.calibration import calibrate
    from bayeswarp.validation.cross_validation import cross_validate
    from bayeswarp.warps.fields import warp_determinant, warp_points, warp_sd
    from bayeswarp.warps.files.export import export_warp
    from bayeswarp.warps.images import warp_image
    from bayeswarp.warps.inliers import inlier_probability
    from bayeswarp.warps.labels import label_probability
    from bayeswarp.warps.paths import warp_paths
    from bayeswarp.warps.points import transform
    from bayeswarp.warps.suggestions import suggest_landmarks
    from bayeswarp.warps.through_time import Moment
    from bayeswarp.warps.time_course import shape_at
    from bayeswarp.warps.volumes import volume_change

_guard_cache_folders()

_HOMES = {
    "Moment": "warps.through_time",
    "adjusted_shapes": "studies.adjustment",
    "adopt": "inference.adoption",
    "ancestors": "studies.relatedness",
    "anova": "studies.terms",
    "asymmetry": "studies.symmetry",
    "calibrate": "validation.calibration",
    "classify": "studies.classification",
    "compare": "inference.comparison",
    "contrast": "studies.contrasts",
    "cross_validate": "validation.cross_validation",
    "digitising_error": "studies.digitising",
    "disparity": "studies.disparities",
    "exact_match": "dynamics.matching",
    "export_warp": "warps.files.export",
    "suggest_landmarks": "warps.suggestions",
    "first_splitting": "models.splitting",
    "fit": "inference.fitting",
    "impute": "studies.imputation",
    "inlier_probability": "warps.inliers",
    "label_probability": "warps.labels",
    "langevin": "models.langevin",
    "langevin_series": "models.langevin",
    "linearised_langevin": "models.linearised",
    "linearised_posterior": "models.linearised_posterior",
    "load": "results.storage",
    "modes": "studies.variation",
    "multi_set": "models.splitting",
    "open_executor": "base.executors",
    "phylogenetic_signal": "studies.signal",
    "place_landmarks": "batch.placement",
    "population": "models.population",
    "predict_shape": "studies.contrasts",
    "read_landmarks": "io",
    "register_batch": "batch",
    "save": "results.storage",
    "scores": "studies.ordination",
    "second_splitting": "models.splitting",
    "shape_at": "warps.time_course",
    "shape_match": "models.shape_match",
    "simulate_langevin": "dynamics.simulation",
    "simulate_specimens": "studies.variation",
    "transform": "warps.points",
    "variance_shares": "studies.relatedness",
    "volume_change": "warps.volumes",
    "warp_determinant": "warps.fields",
    "warp_image": "warps.images",
    "warp_paths": "warps.paths",
    "warp_points": "warps.fields",
    "warp_sd": "warps.fields",
    "write_landmarks": "io",
}

__all__ = [
    "BayeswarpWarning",
    "ConvergenceError",
    "DataWarning",
    "FitWarning",
    "InputError",
    "Moment",
    "__version__",
    "adjusted_shapes",
    "adopt",
    "ancestors",
    "anova",
    "asymmetry",
    "calibrate",
    "classify",
    "compare",
    "contrast",
    "cross_validate",
    "digitising_error",
    "disparity",
    "exact_match",
    "export_warp",
    "first_splitting",
    "fit",
    "impute",
    "inlier_probability",
    "label_probability",
    "langevin",
    "langevin_series",
    "linearised_langevin",
    "linearised_posterior",
    "load",
    "models",
    "modes",
    "multi_set",
    "open_executor",
    "ops",
    "phylogenetic_signal",
    "place_landmarks",
    "plot",
    "population",
    "predict_shape",
    "read_landmarks",
    "register_batch",
    "save",
    "scores",
    "second_splitting",
    "shape_at",
    "shape_match",
    "shapes",
    "simulate_langevin",
    "simulate_specimens",
    "suggest_landmarks",
    "transform",
    "variance_shares",
    "volume_change",
    "warp_determinant",
    "warp_image",
    "warp_paths",
    "warp_points",
    "warp_sd",
    "write_landmarks",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name.isidentifier() and not name.startswith("_") and find_spec(f"{__name__}.{name}"):
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
