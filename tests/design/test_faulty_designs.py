import numpy as np
import pytest
from fits import linear
from made_up import labelled, uneven

import bayeswarp as bw
from bayeswarp.design.timing import Timing

pytestmark = pytest.mark.filterwarnings("error::bayeswarp.DataWarning")
ANIMAL, VISIT = np.arange(24) // 2, np.arange(24) % 2


def marked_twice(**columns):
    sets = np.random.default_rng(0).normal(uneven(12)[ANIMAL], 0.002)
    return labelled(sets, animal=ANIMAL, **columns)


def test_a_covariate_may_be_remeasured_but_may_not_change():
    design = {"formula": "age", "individual": "animal"}
    bw.population(marked_twice(age=20.0 + ANIMAL + 0.1 * VISIT), **design)
    with pytest.warns(bw.DataWarning, match="each individual's mean is used"):
        bw.population(marked_twice(age=20.0 + ANIMAL + 3 * VISIT), **design)
    with pytest.raises(bw.InputError, match=r"age differs between markings.*\(1 \| animal\)"):
        bw.population(marked_twice(age=10.0 + 30 * VISIT), **design)


@pytest.mark.parametrize(
    ("by_ann", "formula", "warning"),
    [
        (ANIMAL < 6, "diet", "diet is confounded with who"),
        (ANIMAL < 5, "diet", "diet is largely confounded.*put who first"),
        (ANIMAL < 5, "who + diet", None),
        (ANIMAL % 2 == 0, "diet", None),
        (np.arange(24) < 11, "diet", None),  # both mark one animal
    ],
)
def test_a_term_that_follows_the_raters_is_named(by_ann, formula, warning):
    sets = marked_twice(who=np.where(by_ann, "Ann", "Bob"), diet=np.where(ANIMAL < 6, "a", "b"))
    design = {"formula": formula, "individual": "animal", "rater": "who"}
    if warning is None:
        assert "rater_bias" in bw.population(sets, **design)
    else:
        with pytest.raises(bw.DataWarning, match=warning):
            bw.population(sets, **design)


def test_whole_numbers_find_their_group_among_floats():
    result = linear(labelled(uneven(12), batch=[1.0, 2.0] * 6), formula="C(batch)")
    by_number, by_label = bw.contrast(result, "batch", 1, 2), bw.contrast(result, "batch", 1.0, 2.0)
    assert by_number.table.equals(by_label.table)


def test_times_that_differ_by_rounding_are_one_time():
    sets = labelled(uneven(5), specimen=list("abcde"))
    times = Timing.of(sets, [0, 0.1 + 0.2, 0.3, 0.3001, 1], None).times
    assert times.tolist() == [0, 0.3, 0.3, 0.3001, 1]
