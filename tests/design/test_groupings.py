import pytest
from made_up import (
    FOSSILS,
    evolved,
    labelled,
    litters,
)

import bayeswarp as bw


def test_names_that_miss_the_tips_are_listed():
    sets = labelled(evolved(0.5).values[:6], specimen=["a", "b", "c", "d", "e", "eff"])
    with pytest.raises(
        bw.InputError, match=r"no tip for .*: eff\. Its tips with no specimen are f"
    ):
        bw.population(sets, tree=FOSSILS)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("C(family) + (1 | family)", "nothing left to explain"),
        ("diet + (1 | specimen)", "No two individuals"),
        ("diet + (1 | herd)", "no coordinate 'herd'"),
        ("diet + (sex | family)", r"\(1 \|"),
    ],
)
def test_a_grouping_term_that_cannot_be_used_is_refused(formula, cause):
    with pytest.raises(bw.InputError, match=cause):
        bw.population(litters(), formula=formula)
