"""The C function that nutpie calls, against the NumPy evaluator and closed forms."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import twin
from fits import PAPER, fit, mean, sd
from numpy.testing import assert_allclose, assert_array_equal
from pytensor.graph.op import Op

import bayeswarp as bw
from bayeswarp.base.progress import SILENT, Progress
from bayeswarp.inference import graph
from bayeswarp.inference.density import Density
from bayeswarp.inference.mode import find_mode
from bayeswarp.inference.sampling import samplers
from bayeswarp.inference.sampling.callback import Callback
from bayeswarp.inference.sampling.coordinates import whitened_about

pytestmark = pytest.mark.xdist_group("nuts")


def pair():
    return bw.first_splitting(*twin.shape_pair(), **PAPER)


def precise_pair():
    circle, scales = bw.shapes.circle(12), {"noise": 0.004, "nugget": 0.01, "length_scale": 1.5}
    return bw.first_splitting(circle, circle * [1.1, 0.9], **PAPER | scales)


def cohort():
    return bw.population(twin.small_population(0, 10, twin.shape_pair(count=6)[0]), factors=0)


@pytest.mark.parametrize("build", [pair, precise_pair, cohort])
def test_it_gives_the_whitened_density_and_rejects_what_is_not_finite(build):
    rng = np.random.default_rng(0)
    whitened = whitened_about(find_mode(Density(build()), SILENT), rng, SILENT)
    callback = Callback.of(whitened, SILENT)
    assert bool(len(whitened.linear.picked)) == (build is precise_pair)
    for shift in rng.normal(size=(3, len(whitened.centre))):
        logp, gradient = whitened.logp_and_gradient(shift)
        assert_allclose(callback(shift)[0], logp, rtol=1e-10)
        assert_allclose(callback(shift)[1], gradient, atol=1e-7)
    assert callback(np.nan * shift)[0] == -np.inf


def announcements(model, capsys):
    whitened = whitened_about(find_mode(Density(model), SILENT), np.random.default_rng(0), SILENT)
    Callback.of(whitened, Progress())
    return capsys.readouterr().err.count("for NUTS")


def test_other_sizes_axes_and_kernels_find_the_code_on_disk(monkeypatch, capsys):
    announcements(pair(), capsys)
    monkeypatch.setattr(graph, "_cache", {})
    reference = twin.random_state(0, 7, 3)[1]
    other = bw.first_splitting(reference, 1.05 * reference, **PAPER, kernel="cauchy")
    assert announcements(other, capsys) == 0


def test_a_new_form_of_model_is_announced_once(monkeypatch, capsys):
    unseen = np.random.default_rng().normal()  # a constant is part of the compiled code
    for expected in (1, 0):
        monkeypatch.setattr(graph, "_cache", {})
        with pm.Model() as model:
            pm.Normal("x", unseen)
        assert announcements(model, capsys) == expected


@pytest.mark.parametrize("sampler", samplers.SAMPLERS)
def test_a_sampler_draws_no_bar_into_a_file(sampler, capfd):
    pytest.importorskip(sampler)
    with pm.Model() as model:
        pm.Normal("x")
    bw.fit(model, "nuts", nuts_sampler=sampler, chains=2, random_seed=1)
    assert not {"\r", "\x1b"} & set("".join(capfd.readouterr()))


def test_an_unknown_nutpie_gets_the_same_draws_through_python(monkeypatch):
    direct = fit(pair(), "nuts")
    monkeypatch.setattr(samplers, "is_known_nutpie", lambda: False)
    assert_array_equal(fit(pair(), "nuts").posterior["end"], direct.posterior["end"])


class PythonDouble(Op):
    """A user's Op that numba can reach only through Python."""

    __props__ = ()
    itypes = otypes = (pt.dvector,)

    def perform(self, node, inputs, outputs):
        outputs[0][0] = 2 * inputs[0]

    def pullback(self, inputs, outputs, cotangents):
        return [self(cotangents[0])]

    L_op = pullback


@pytest.mark.filterwarnings("ignore:.*object mode")
def test_a_skewed_model_with_an_op_written_in_python():
    with pm.Model() as model:
        rate = pm.Gamma("rate", 3.0, 1.0, shape=2)
        doubled = PythonDouble()(pt.specify_shape(rate, (None,)))
        pm.Poisson("counts", doubled, observed=[0, 9])
    result, shapes = fit(model, "nuts", draws=3000), np.array([3, 12])
    assert_allclose(mean(result, "rate"), shapes / 3, rtol=0.03)
    assert_allclose(sd(result, "rate"), np.sqrt(shapes) / 3, rtol=0.05)
