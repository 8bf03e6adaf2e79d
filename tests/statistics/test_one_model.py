"""The methods against one another on real populations."""

import numpy as np
import pymc as pm
import pytest
from fits import mean, sd
from real_data import study

import bayeswarp as bw
from bayeswarp.base.messages import collected

pytestmark = [pytest.mark.validation, pytest.mark.usefixtures("shared")]
STUDIES = {
    "plethodon": lambda: (study("plethodon"), "species * site"),
    "pupfish": lambda: (study("pupfish")[:40:2], "Sex"),
}


def built(name, **options):
    sets, formula = STUDIES[name]()
    return bw.population(sets, formula=formula, align="similarity", **options)


def fitted(model, method, **options):
    with collected():
        return bw.fit(model, method, random_seed=1, progressbar=False, **options)


def assert_agree(title, result, nuts, most_shift=0.15):
    for name in ("average", "effects"):
        shift = np.abs((mean(result, name) - mean(nuts, name)) / sd(nuts, name)).max()
        ratios = sd(result, name) / sd(nuts, name)
        print(
            f"{title}, {name}: within {shift:.2f} sd; sds {ratios.min():.2f} to {ratios.max():.2f}"
        )
        assert shift < most_shift and np.abs(ratios - 1).max() < 0.1


@pytest.mark.parametrize("name", STUDIES)
def test_the_linear_method_is_nuts_on_the_tangent_space_model(name):
    model = built(name, tangent_space=True)
    nuts = fitted(model, "nuts", draws=2000)
    assert nuts.posterior.attrs["r_hat"] < 1.01 and not nuts.posterior.attrs["divergences"]
    for method in ("linear", "laplace"):
        assert_agree(f"{name}, {method}", fitted(model, method, draws=8000), nuts)


def test_nuts_on_the_flow_is_unmoved_by_a_potential_of_zero_and_agrees_with_laplace():
    model = built("plethodon")
    nuts = fitted(model, "nuts", draws=1500)
    assert_agree("plethodon's flow, Laplace", fitted(model, "laplace", draws=8000), nuts)
    with model:
        pm.Potential("nothing", 0 * model["momenta"].sum())
    assert_agree("with a potential of zero", fitted(model, "nuts", draws=1500), nuts)
