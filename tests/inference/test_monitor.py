"""When chains stop and what is said meanwhile, with independent draws in place of a sampler."""

import numpy as np
import pymc as pm
import pytest

from bayeswarp.base import progress
from bayeswarp.base.fit_options import Options
from bayeswarp.inference.density import Density
from bayeswarp.inference.sampling import monitor
from bayeswarp.inference.sampling.chains import Chains
from bayeswarp.inference.sampling.nuts import checked_draws
from bayeswarp.inference.sampling.whitening import LinearMap, Whitened

DRAWS = np.random.default_rng(0).normal(size=(4, 5000, 3))
APART = DRAWS + np.arange(4)[:, None, None]


@pytest.fixture(scope="module")
def whitened():
    with pm.Model() as model:
        pm.Normal("x", shape=3)
    density, none = Density(model), np.empty((0, 0, 3))
    linear = LinearMap(np.eye(3), none, none[..., :0], np.empty(0, int))
    return Whitened(density, density, np.zeros(3), linear)


def watched(whitened, pace, shifts=DRAWS, diverging=None, **options):
    """The chains grow by `pace` draws between looks."""
    stats = {"diverging": np.zeros(shifts.shape[:2], bool) if diverging is None else diverging}
    with monitor.Monitor(whitened, Options(**options), may_give_up=True) as watcher:
        for length in range(pace, 10**5, pace):
            chains = Chains(shifts, stats).part(slice(min(length, watcher.most)))
            if watcher.take(chains, 4 * (150 + length), is_last=length >= watcher.most):
                return watcher.kept


def test_where_it_stops_depends_on_the_draws_and_not_on_when_it_looks(whitened):
    often, seldom, once = (watched(whitened, pace, ess=3000) for pace in (37, 900, 5000))
    assert often.length == seldom.length == once.length and 750 <= often.length < 1300
    np.testing.assert_array_equal(often.variables["x"], DRAWS[:, : often.length])


def test_chains_that_disagree_run_to_the_limit_and_say_so(whitened):
    kept = watched(whitened, 100, APART, ess=100, draws=700)
    problems = checked_draws(whitened.density, kept, Options(ess=100))[0].problems
    assert kept.length == 700 and "do not yet agree" in problems[0] and "least 100" in problems[1]


def test_a_divergence_ends_a_run_that_will_be_repeated(whitened):
    diverging = np.tile(np.arange(5000) == 150, (4, 1))
    assert watched(whitened, 50, APART, diverging, ess=400).length == 200


@pytest.mark.parametrize(("target", "is_advised"), [(0.8, True), (0.99, False)])
def test_a_higher_target_is_advised_only_if_there_is_one(whitened, target, is_advised):
    kept = watched(whitened, 1000, diverging=np.ones((4, 5000), bool))
    (problem,) = checked_draws(whitened.density, kept, Options(target_accept=target))[0].problems
    assert ("target_accept" in problem) == is_advised and "nugget" not in problem


def test_progress_shows_the_diagnostics_and_the_time_left(whitened, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_is_watched", lambda: True)
    watched(whitened, 100, ess=2000)
    shown = capsys.readouterr().err
    assert all(words in shown for words in ("R-hat 1.0", "ESS ", "seconds left"))


def test_a_very_long_run_says_so_early_and_once(whitened, monkeypatch, capsys):
    clock = iter(range(0, 10**4, 20))
    monkeypatch.setattr(monitor, "monotonic", lambda: next(clock))
    with monitor.Monitor(whitened, Options(progressbar=False), may_give_up=False) as watcher:
        for iterations in (10, 20):
            watcher.take(Chains(np.empty((0, 0, 0)), {}), iterations)
    assert capsys.readouterr().out.count("NUTS needs about 3 hours more") == 1


def test_an_interrupted_run_keeps_the_largest_rectangle(whitened):
    draws = DRAWS[:, :300].copy()
    draws[1, 250:] = draws[3, 10:] = np.nan
    with monitor.Monitor(whitened, Options(), may_give_up=False) as watcher:
        watcher.interrupt(Chains(draws, {}))
        np.testing.assert_array_equal(watcher.kept.points, DRAWS[:3, :250])
        with pytest.raises(KeyboardInterrupt):
            watcher.interrupt(Chains(draws * np.nan, {}))
