"""NUTS on published populations."""

import arviz as az
import numpy as np
import pytest
from fits import fit, mean, sd
from real_data import study

import bayeswarp as bw

pytestmark = [
    pytest.mark.validation,
    pytest.mark.filterwarnings("ignore::bayeswarp.errors.DataWarning"),
    pytest.mark.usefixtures("shared"),
]
SAMPLES = {
    "wings": lambda: study("fly_wings"),
    "gorillas": lambda: study("apes")[study("apes").group.isin(["gorf", "gorm"])],
    "hands, every fourth landmark": lambda: study("hands")[:16, ::4],
}


@pytest.mark.parametrize("name", SAMPLES)
def test_default_nuts_mixes(name):
    result = fit(bw.population(SAMPLES[name](), align="similarity"), "nuts")
    assert result.sample_stats["diverging"].sum() == 0
    r_hat = float(az.rhat(result, var_names=["average"])["average"].max())
    ess = float(az.ess(result, var_names=["average"])["average"].min())
    print(f"\n{name}: R-hat {r_hat:.3f}, ESS {ess:.0f}")
    assert r_hat <= 1.01 and ess >= 400


def test_a_short_run_on_whole_hands_stays_near_the_linear_fit_and_admits_it_is_short():
    """With 56 landmarks an iteration can take seconds, so the run has a fixed length."""
    model = bw.population(study("hands")[:16], align="similarity")
    short = {"chains": 2, "tune": 15, "draws": 10, "target_accept": 0.8}
    with pytest.warns(bw.FitWarning) as caught:
        nuts = bw.fit(model, "nuts", **short, random_seed=1, progressbar=False)
    linear = fit(model, "linear")
    shift = np.abs((mean(nuts, "average") - mean(linear, "average")) / sd(linear, "average")).max()
    steps = float(nuts.sample_stats["n_steps"].mean())
    print(f"\nWhole hands: {steps:.0f} gradients a draw; shift of up to {shift:.1f} sds")
    assert shift < 4 and (sd(nuts, "average") > 0).all()
    assert any("effective sample size" in str(each.message) for each in caught)
