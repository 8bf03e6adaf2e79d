"""The published studies in ../shared, by name."""

import json
import warnings
from functools import cache
from pathlib import Path

import numpy as np

import bayeswarp as bw
from bayeswarp.base.messages import collected
from bayeswarp.geometry.alignment import common_frames

SHARED = Path(__file__).resolve().parents[2] / "shared"
_ELSEWHERE = {
    "hands": "hands/hands.csv",
    "papionin_skulls": "papionin_skulls/skulls.txt",
    "apes": "apes_2d/apes.csv",
    "fly_wings": "fly_wings/wings.csv",
    "trilobites": "trilobites",
    "ventricles": "ventricles/cardiac.npy",
}


@cache
def study(name):
    folder = SHARED / "data" / "studies" / name
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bw.DataWarning)
        if name in _ELSEWHERE:
            return bw.read_landmarks(SHARED / "data" / _ELSEWHERE[name])
        table = folder / "specimens.csv"
        has_covariates = "," in table.read_text()
        return bw.read_landmarks(
            folder / "landmarks.csv", covariates=table if has_covariates else None
        )


def split(sets, sizes, rng):
    """Some of the specimens, with a `label` that means nothing."""
    chosen = sets[rng.permutation(len(sets))[: sum(sizes)]]
    return chosen.assign_coords(label=("specimen", np.repeat(["a", "b"], sizes)))


def superimposed(values):
    return common_frames(values, "similarity", False).to_working(values)


def fitted(sets, method="linear", seed=0, **design):
    with collected():
        model = bw.population(sets, align="similarity", **design)
        return bw.fit(model, method, random_seed=seed, progressbar=False)


@cache
def registrations():
    """The 15 lung pairs, then the stained sections, each as (set, landmark, axis)."""
    lungs = sorted((SHARED / "data" / "lung_pairs").glob("*.csv"))
    sections = [SHARED / "data" / "lesion_histology" / name for name in ("HE.csv", "proSPC.csv")]
    files = [*zip(lungs[::2], lungs[1::2], strict=True), sections]
    return [bw.read_landmarks(list(both)).values for both in files]


def beside(name, *keywords):
    """The files that go with a study, as keywords of a model."""
    files = {path.stem: path for path in (SHARED / "data" / "studies" / name).iterdir()}
    return {keyword: files[keyword] for keyword in keywords or files}


def geomorph(name):
    return json.loads((SHARED / "data" / "studies" / name / "geomorph.json").read_text())


def within_regions(found, truth):
    """Whether each landmark's region, from `bw.impute` or `bw.ancestors`, holds the truth."""
    misses = truth - found["landmarks"].values
    precision = np.linalg.pinv(found["covariance"].values, hermitian=True)
    return np.einsum("...i,...ij,...j", misses, precision, misses) <= found["radius"].values ** 2


def covered(draws, truth):
    """Whether each point is in the 90% prediction ellipsoid of (draw, point, axis)."""
    from scipy.stats import f

    count, _, axes = draws.shape
    offsets, misses = (draws - draws.mean(0)).swapaxes(0, 1), truth - draws.mean(0)
    precisions = np.linalg.inv(offsets.mT @ offsets / (count - 1))
    limit = f.ppf(0.9, axes, count - axes) * axes * (count**2 - 1) / (count * (count - axes))
    return np.einsum("pi,pij,pj->p", misses, precisions, misses) <= limit
