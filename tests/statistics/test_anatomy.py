"""Semilandmarks, symmetry and gaps on published studies."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from fits import falls_short
from real_data import beside, fitted, geomorph, split, study, superimposed, within_regions
from scipy.interpolate import Akima1DInterpolator

import bayeswarp as bw
from bayeswarp.geometry.alignment import aligned_to, superimpose
from bayeswarp.geometry.semilandmarks import Semilandmarks
from bayeswarp.plot.spline import thin_plate
from bayeswarp.preparation.anatomy import recorded_anatomy
from bayeswarp.preparation.sliding import first_guess
from bayeswarp.studies.study import Study

pytestmark = [pytest.mark.validation, pytest.mark.usefixtures("shared")]


def curves(name):
    """Each run of sliders as positions, with the point beyond either end."""
    rows = pd.read_csv(beside(name)["sliders"]).to_numpy() - 1
    return list(Semilandmarks(rows).chains())


def respaced(shape, chains, shift):
    """Each semilandmark moved along its curve by that share of the way to the next."""
    shape = shape.copy()
    for chain in chains:
        steps = np.linalg.norm(np.diff(shape[chain], axis=0), axis=1)
        places = np.r_[0, steps.cumsum()]
        curve = Akima1DInterpolator(places, shape[chain], method="makima")
        shape[chain[1:-1]] = curve(places[1:-1] + shift * steps[1:])
    return shape


def outlines(name, rng):
    """Two random groups of 12, and their curves. The skulls keep their three longest."""
    sets, chains = split(study(name), (12, 12), rng), curves(name)
    if name == "turtle_skulls":
        chains = sorted(chains, key=len)[-3:]
        kept = np.unique(np.r_[np.arange(0, 75, 4), *chains])
        sets, chains = sets[:, kept], [np.searchsorted(kept, chain) for chain in chains]
    return sets.copy(data=superimposed(sets.values)), chains


def spacing(task):
    (name, seed), rng = task, np.random.default_rng(task[1])
    sets, chains = outlines(name, rng)
    names = sets.landmark.values
    sliders = [names[own[i : i + 3]] for own in chains for i in range(len(own) - 2)]

    def alarms(sliders):
        fit = fitted(sets, "linear", seed, formula="label", sliders=sliders)
        return [bw.contrast(fit, "label").found, bw.anova(fit, random_seed=seed).p["label"] <= 0.05]

    sets[12:] = [respaced(shape, chains, 0.25) for shape in sets.values[12:]]
    found = alarms(sliders) + alarms(())
    chain = max(chains, key=len)
    half = chain[len(chain) // 4 : -(len(chain) // 4)]
    along = (sets.values[:, half[-1]] - sets.values[:, half[0]]).mean(0)
    across = np.linalg.svd(along[None])[2][-1]
    sets[12:, half] += 2 * sets.values.std(0).mean() * np.outer(np.hanning(len(half)), across)
    return found + alarms(sliders)


@cache
def spacing_rates(executor, name):
    columns = pd.MultiIndex.from_product([["spacing", "fixed", "bump"], ["contrast", "anova"]])
    found = executor.map(spacing, [(name, seed) for seed in range(150)], chunksize=5)
    rates = pd.DataFrame(found, columns=columns).mean()
    print(f"\n{name}\n{(100 * rates).round(1).to_string()}")
    return rates


@pytest.mark.parametrize("name", ["hummingbirds", "turtle_skulls"])
def test_spacing_is_no_difference(executor, name):
    assert spacing_rates(executor, name)["spacing"].max() < 0.085


def test_a_bump_is_found_in_a_third_of_the_samples_of_turtles(executor):
    rates = spacing_rates(executor, "turtle_skulls")
    assert rates["bump", "contrast"] > 0.3 and rates["bump", "anova"] > 0.38
    assert 0.02 < rates["spacing", "anova"] < rates["fixed", "anova"]


TOO_VARIED = falls_short("species of turtles differ far more than the spacing or the bump does")


@pytest.mark.parametrize("name", ["hummingbirds", pytest.param("turtle_skulls", marks=TOO_VARIED)])
def test_a_bump_is_a_difference_and_so_is_the_spacing_of_fixed_points(executor, name):
    rates = spacing_rates(executor, name)
    assert rates["spacing"].min() > 0.02 and rates[["fixed", "bump"]].min() > 0.8


@pytest.mark.parametrize("criterion", ["bending_energy", "procrustes_distance"])
@pytest.mark.parametrize("name", ["hummingbirds", "scallops"])
def test_the_mean_lies_on_geomorphs_slid_outline(name, criterion):
    files = {key: path for key, path in beside(name).items() if key in ("sliders", "surface")}
    ours = Study.of(fitted(study(name), **files))
    draws = ours.stored.average.draws
    mean, theirs = draws.mean(0), geomorph(name)[f"sliding_{criterion}"]["consensus"]
    theirs = aligned_to(mean, np.array([theirs]), "similarity")
    semilandmarks, partners = recorded_anatomy(study(name).landmark.values, ours.stored.settings)
    frames = superimpose(mean, theirs, "similarity")
    slid = first_guess(semilandmarks, theirs, frames, "similarity", partners, mean)[0][0]
    distance = np.sqrt((ours.sample.tangent(slid - mean) ** 2).sum(1).mean())
    error = np.sqrt(ours.sample.tangent(draws - mean).var(0).sum(1).mean())
    print(f"\n{name}, {criterion}: {distance / error:.2f} standard errors (rms)")
    assert distance < error


@pytest.mark.parametrize(
    ("name", "design", "is_directional"),
    [
        ("lizards", {"individual": "ind"}, True),
        ("mosquito", {"individual": "ind", "side": "side"}, False),
    ],
)
def test_asymmetry_agrees_with_geomorph(name, design, is_directional):
    design = design if "side" in design else design | beside(name, "pairs")
    found = bw.asymmetry(fitted(study(name), **design))
    theirs = [row["R2"] for row in geomorph(name)["bilat.symmetry"]["shape_table"][:4]]
    print(f"\n{name}\n{found.table.assign(geomorph=theirs).round(3)}\n{found.verdict}")
    assert found.directional.found == is_directional
    np.testing.assert_allclose(found.table["r2"], theirs, atol=0.01)


def swapped_sides(task):
    """Each individual is mirrored, or has its sides exchanged, at random."""
    (name, seed), rng = task, np.random.default_rng(task[1])
    sets = study(name)
    sets = sets[np.isin(sets["ind"], rng.permutation(np.unique(sets["ind"]))[:15])].copy()
    is_swapped = np.isin(sets["ind"], [own for own in np.unique(sets["ind"]) if rng.random() < 0.5])
    if name == "mosquito":
        sets["side"] = "specimen", np.where(is_swapped, 3 - sets["side"], sets["side"])
        design = {"side": "side"}
    else:
        design, order = beside(name, "pairs"), np.arange(sets.sizes["landmark"])
        pairs = pd.read_csv(design["pairs"]).to_numpy() - 1
        order[pairs] = pairs[:, ::-1]
        sets[is_swapped] = sets.values[is_swapped][:, order] * [-1, 1]
    return bw.asymmetry(fitted(sets, "linear", seed, individual="ind", **design)).directional.found


@cache
def false_asymmetry(executor, name):
    tasks = [(name, seed) for seed in range(1000)]
    rate = np.mean(list(executor.map(swapped_sides, tasks, chunksize=10)))
    print(f"\n{name}, sides swapped at random: {rate:.1%}")
    return rate


@pytest.mark.parametrize(("name", "least"), [("lizards", 0.02), ("mosquito", 0.01)])
def test_false_alarms_of_directional_asymmetry(executor, name, least):
    assert least <= false_asymmetry(executor, name) <= 0.085


@falls_short("the test is conservative on these ten individuals")
def test_false_alarms_of_directional_asymmetry_reach_two_per_cent_on_mosquitoes(executor):
    assert false_asymmetry(executor, "mosquito") >= 0.02


def by_thin_plate(marks):
    """From the mean, as geomorph's estimate.missing does."""
    mean, filled = np.nanmean(superimposed(marks), 0), marks.copy()
    for shape in filled:
        gaps = np.isnan(shape[:, 0])
        shape[gaps] = thin_plate(mean[~gaps], shape[~gaps])(mean[gaps])
    return filled


def hidden_tenth(task):
    (name, has_pairs, _), rng = task, np.random.default_rng(task[2])
    sets = study(name)
    truth, count = sets.values, sets.sizes["landmark"]
    hidden = rng.random(truth.shape[:2]).argsort(1) < round(count / 10)
    marks = np.where(hidden[..., None], np.nan, truth)
    found = bw.impute(fitted(sets.copy(data=marks), **(beside(name, "pairs") if has_pairs else {})))
    sizes = np.sqrt(truth.var(1).sum(1) * count)[:, None]
    misses = (
        np.linalg.norm(own - truth, axis=-1) for own in (found["landmarks"], by_thin_plate(marks))
    )
    return *((own / sizes)[hidden].mean() for own in misses), within_regions(found, truth)[
        hidden
    ].mean()


@pytest.mark.parametrize(
    ("name", "has_pairs", "repeats"),
    [
        ("pupfish", False, 10),
        ("boneData", False, 20),
        ("thylacine_crania", False, 2),
        ("thylacine_crania", True, 2),
    ],
)
def test_hidden_landmarks_are_found_again(executor, name, has_pairs, repeats):
    tasks = [(name, has_pairs, seed) for seed in range(repeats)]
    ours, rival, coverage = np.mean(list(executor.map(hidden_tenth, tasks)), 0)
    print(f"\n{name}, pairs {has_pairs}: miss {ours:.5f}, thin plate {rival:.5f}; {coverage:.1%}")
    assert ours < rival
    assert 0.85 <= coverage <= 0.96
