"""NUTS on published populations."""

import arviz as az
import pytest
from fits import fit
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
