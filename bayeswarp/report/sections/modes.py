"""The principal modes of variation."""

from functools import partial

from bayeswarp.plot.appearance import Appearance
from bayeswarp.plot.modes import draw_mode
from bayeswarp.report.figures import LABELLED
from bayeswarp.report.finding import Finding
from bayeswarp.report.run import Run
from bayeswarp.report.viewer import mode_view


def modes(run: Run) -> Finding | None:
    if (found := run.modes) is None:
        return None
    shares = ", ".join(f"{share:.0%}" for share in found["variance_share"].values)
    numbers, look = found["mode"].values.tolist(), Appearance(**LABELLED)
    return Finding(
        "Modes of variation",
        [f"The leading modes hold {shares} of the variation in shape."],
        "Marking error is left out.",
        None,
        found[["variance_share", "variance_share_sd", "sd", "sd_sd"]].to_dataframe(),
        [partial(draw_mode, run.stored, found, number, look) for number in numbers[:2]],
        "The average, moved each way along the leading modes.",
        views=[mode_view(found, number) for number in numbers],
    )
