"""Slips, accuracy and the choice of landmarks, as rates over real pairs."""

from functools import cache

import numpy as np
import pytest
from fits import falls_short
from real_data import registrations, study
from scipy.spatial.distance import cdist

import bayeswarp as bw
from bayeswarp.base.messages import collected
from bayeswarp.geometry.landmarks import shape_size
from bayeswarp.preparation.slips import find_slips

pytestmark = [
    pytest.mark.validation,
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("shared"),
]
STUDIES = (
    "plethodon",
    "pupfish",
    "boneData",
    "hands",
    "papionin_skulls",
    "fly_wings",
    "ventricles",
)


def specimen_pairs(rng):
    for name in STUDIES:
        sets = study(name).values
        yield from (sets[rng.choice(len(sets), 2, replace=False)] for _ in range(30))


def slips(pair):
    return find_slips(pair, np.ones(pair.shape[1], bool), np.ones(pair.shape[1]), 0.0)


def verdicts(pair, rng):
    """Whether the clean pair is accused, and whether each planted slip is named."""
    swapped = pair.copy()
    swapped[1, [0, 1]] = pair[1, [1, 0]]
    found = [bool(slips(pair).landmarks), (0, 1) in slips(swapped).exchanged]
    for sizes in (0.5, 1.0):
        moved, which, way = pair.copy(), rng.integers(2), rng.normal(size=pair.shape[2])
        moved[which, 0] += sizes * shape_size(pair[which]) * way / np.linalg.norm(way)
        found.append(0 in slips(moved).misplaced)
    return found


@cache
def slip_rates(kind, landmarks):
    rng = np.random.default_rng(13)
    pairs = 12 * registrations() if kind == "registrations" else specimen_pairs(rng)
    chosen = (pair[:, rng.permutation(pair.shape[1])[:landmarks]] for pair in pairs)
    accused, swap, half, whole = np.mean([verdicts(pair, rng) for pair in chosen], 0)
    print(f"\n{kind}, {landmarks}: {accused=:.2f} {swap=:.2f} {half=:.2f} {whole=:.2f}")
    return accused, swap, half, whole


@pytest.mark.parametrize(
    ("kind", "landmarks", "most_accused", "least_half"),
    [
        ("registrations", 10, 0.1, 0.9),
        ("registrations", 20, 0.1, 0.9),
        ("registrations", None, 0.2, 0.9),
        ("specimens", 10, 0.1, 0.7),
        ("specimens", 20, 0.1, 0.75),
        ("specimens", None, 0.1, 0.8),
    ],
)
def test_slips_are_named_and_clean_pairs_are_not(kind, landmarks, most_accused, least_half):
    accused, swap, half, whole = slip_rates(kind, landmarks)
    assert min(swap, whole) >= 0.9 and half >= least_half
    assert accused <= most_accused


@falls_short("three lung pairs have landmarks far from their neighbours' motion")
def test_at_most_a_tenth_of_whole_registrations_are_accused():
    accused, *_ = slip_rates("registrations", None)
    assert accused <= 0.1


@pytest.fixture(scope="module")
def lung_summaries():
    found = [
        bw.cross_validate(
            *pair, align="affine", draws=400, random_seed=0, progressbar=False
        ).summary
        for pair in registrations()[:15]
    ]
    errors = np.array([summary["rms_error"] for summary in found])
    ratios = np.exp(np.log(errors[:, :1] / errors[:, 1:]).mean(0))
    coverage = np.mean([summary["coverage"].iloc[0] for summary in found])
    print(f"\nLungs, against {list(found[0].index[1:])}: {ratios.round(3)}; {coverage=:.3f}")
    return ratios[-1], coverage


def test_lungs_are_covered_and_predicted_as_well_as_by_a_tuned_spline(lung_summaries):
    ratio, coverage = lung_summaries
    assert ratio < 1.02 and 0.85 <= coverage <= 0.96


@falls_short("no covariance that was tried gains this; see the docs")
def test_lungs_are_predicted_better_than_by_a_tuned_spline(lung_summaries):
    assert lung_summaries[0] <= 0.95


def farthest(known, candidates, count):
    chosen, distances = [], cdist(candidates, known).min(1)
    for _ in range(count):
        chosen.append(distances.argmax())
        distances = np.minimum(distances, cdist(candidates, candidates[chosen[-1:]])[:, 0])
    return np.array(chosen)


def errors_by_choice(pair, rng):
    """Suggested, random and farthest. The 30 that are held out are no one's candidates."""
    held, first, pool = np.split(rng.permutation(pair.shape[1]), [30, 40])

    def fitted(rows):
        with collected():
            return bw.fit(
                bw.first_splitting(*pair[:, rows], align="affine"), "map", progressbar=False
            )

    choices = (
        bw.suggest_landmarks(fitted(first), pair[0, pool], 15),
        rng.permutation(len(pool))[:15],
        farthest(pair[0, first], pair[0, pool], 15),
    )
    moved = (bw.transform(fitted([*first, *pool[own]]), pair[0, held]) for own in choices)
    return [np.sqrt(((own.values[0, 0] - pair[1, held]) ** 2).sum(1).mean()) for own in moved]


@pytest.fixture(scope="module")
def suggested_against_rivals():
    """Ratios of errors to those of random and of farthest landmarks, and their standard errors."""
    rng = np.random.default_rng(13)
    errors = np.log([errors_by_choice(pair, rng) for pair in 8 * registrations()[:15]])
    gains = errors[:, :1] - errors[:, 1:]
    ratios, error = np.exp(gains.mean(0)), gains.std(0) / np.sqrt(len(gains))
    print(f"\nSuggested against random and farthest: {ratios.round(3)} ± {error.round(3)}")
    return ratios, error


def test_suggested_landmarks_beat_random_ones_and_tie_with_farthest_ones(suggested_against_rivals):
    ratios, error = suggested_against_rivals
    assert ratios[0] < 0.96 and ratios[1] < 1 + 2 * error[1]


@falls_short("it is a tie")
def test_suggested_landmarks_beat_farthest_ones(suggested_against_rivals):
    ratios, _ = suggested_against_rivals
    assert ratios[1] <= 1
