"""The principal modes of variation."""

from functools import partial

import bayeswarp as bw
from bayeswarp.plot.appearance import Appearance
from bayeswarp.plot.modes import draw_mode
from bayeswarp.plot.score_plot import draw_scores
from bayeswarp.report.figures import LABELLED, Flat
from bayeswarp.report.finding import Finding
from bayeswarp.report.run import Run
from bayeswarp.report.viewer import mode_view


def modes(run: Run) -> Finding | None:
    if (
        run.stored.is_pair
        or run.stored.is_series
        or not (found := bw.modes(run.fits[-1])).sizes["mode"]
    ):
        return None
    shares = ", ".join(f"{share:.0%}" for share in found["variance_share"].values)
    numbers, look = found["mode"].values.tolist(), Appearance(**LABELLED)
    return Finding(
        "Modes of variation",
        [f"The leading modes hold {shares} of the variation in shape."],
        "Marking error is left out. Each individual's scores are in mode-scores.csv.",
        "mode-scores.csv",
        found["scores"].to_pandas().add_prefix("mode_").rename_axis(columns=None),
        [
            Flat(partial(draw_scores, run.stored, found), is_wide=True),
            *(partial(draw_mode, run.stored, found, number, look) for number in numbers[:2]),
        ],
        "Above: each individual's scores. Below: the average, moved each way along the leading "
        "modes.",
        found[["variance_share", "variance_share_sd", "sd", "sd_sd"]].to_dataframe(),
        [mode_view(found, number) for number in numbers],
    )
