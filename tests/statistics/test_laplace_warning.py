"""Laplace's own warning, against the verdict of `bw.compare`."""

import pytest
from laplace_cases import CASES, FOR_NUTS

import bayeswarp as bw
from bayeswarp.base.errors import ASK_NUTS
from bayeswarp.base.messages import collected


def judged(name):
    """NUTS's verdict on Laplace, whether Laplace warned, and its doubt."""
    with collected():
        model = CASES[name]()
        fits = [
            bw.fit(model, method, random_seed=1, progressbar=False, **options)
            for method, options in (("laplace", {}), ("nuts", FOR_NUTS.get(name, {"ess": 1000})))
        ]
    attrs, trusted = fits[0].posterior.attrs, bw.compare(*fits).laplace_trusted
    return trusted, ASK_NUTS in attrs["problems"], attrs["laplace_doubt"]


@pytest.mark.validation
@pytest.mark.usefixtures("shared")
def test_the_warning_predicts_the_verdict(executor):
    warned = {True: [], False: [], None: []}
    names = list(reversed(CASES))  # the slowest first
    for name, (trusted, has_warned, doubt) in zip(names, executor.map(judged, names), strict=True):
        warned[trusted].append(has_warned)
        print(f"{name}: trusted {trusted}, doubt {doubt:.2f}")
    assert len(warned[False]) >= 3 and all(warned[False])
    assert len(warned[True]) >= 12 and sum(warned[True]) <= len(warned[True]) / 5
