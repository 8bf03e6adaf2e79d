"""The p-values of `bw.anova` for labels that mean nothing."""

import numpy as np
import pytest
from fits import fit
from made_up import labelled, uneven

import bayeswarp as bw


@pytest.mark.validation
@pytest.mark.parametrize("formula", ["label", "litter + label"])
def test_permutations_are_uniform_under_the_null(formula):
    litter = np.repeat(list("pqrs"), 3)
    sets = labelled(uneven(12), label=np.tile(["a", "b", "c"], 4), litter=litter)
    sets[litter == "p"] += 0.05 * np.sin(3 * sets[0].values)
    rng, found = np.random.default_rng(0), []
    for _ in range(60):
        shuffled = sets.assign_coords(label=("specimen", rng.permutation(sets.label)))
        result = fit(bw.population(shuffled, formula=formula), "linear", draws=2)
        found.append(bw.anova(result, permutations=99, random_seed=rng).p["label"])
    assert 0.4 < np.mean(found) < 0.6 and np.mean(np.array(found) <= 0.1) < 0.22
