"""Another fit in the same process, against the paper's authors' method."""

from functools import partial

import numpy as np

from benchmarks.baselines import newton_cg
from benchmarks.harness import QUIET, SCALES, best_of, duration, in_new_process, row

STEPS = 10


def measure():
    import bayeswarp as bw

    pair = bw.shapes.squashed_ellipse(20)
    build = partial(bw.first_splitting, *pair, **SCALES, nugget=0, align="none", steps=STEPS)
    baseline, model = partial(newton_cg, *pair, **SCALES, steps=STEPS), build()
    objective = bw.fit(model, "laplace", **QUIET).posterior.attrs["objective"]
    return best_of(
        lambda: np.testing.assert_allclose(baseline()[0], objective, rtol=1e-3), least=2
    ) + best_of(
        lambda: bw.fit(model, "map", **QUIET),
        lambda: bw.fit(model, "laplace", **QUIET),
        lambda: bw.fit(build(), "laplace", **QUIET),
        least=5,
    )


def rows():
    theirs, *times = in_new_process(measure)
    titles = "by MAP", "by Laplace, 1,000 draws", "by Laplace, building the model too"
    for title, ours, target in zip(titles, times, (50, 50, None), strict=True):
        what = f"A refit {title}, against Newton-CG"
        yield row(what, duration(ours), duration(theirs), theirs / ours, least=target)
