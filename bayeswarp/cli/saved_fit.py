"""What the commands that apply a saved fit share."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bayeswarp.base.errors import InputError
from bayeswarp.cli import console
from bayeswarp.results.storage import load
from bayeswarp.results.stored import Stored


def _path(given: Namespace) -> Path:
    return given.fit / "fit.nc" if given.fit.is_dir() else given.fit


def open_fit(given: Namespace, *inputs: Path | None) -> Any:
    for needed in (_path(given), *inputs):
        if needed is not None and not needed.is_file():
            raise InputError(f"There is no file {needed}.")
    return load(_path(given))


def check_results(given: Namespace, results: Sequence[Path]) -> None:
    for result in results:
        if result.is_file() and not given.overwrite:
            raise InputError(f"{result} already exists; choose another name, or pass --overwrite.")
        if result.is_file() and result.samefile(_path(given)):
            raise InputError(f"{result} is the fit; choose another name.")


def shared_options(given: Namespace, fit: Any) -> dict[str, Any]:
    names = ("inverse", "unseen", "like", "coordinate_system", "units", "overwrite")
    options = {name: getattr(given, name) for name in names if name in given}
    return options | {"specimen": _ends(given, fit), "progressbar": given.progress}


def finish(fit: Any, results: Sequence[Path | str], caught: list[str]) -> int:
    from bayeswarp.report.run import Run

    console.warn(caught)
    if results:
        *others, last = map(str, results)
        console.say(f"Wrote {', '.join(others)}{' and ' * bool(others)}{last}.")
    if Run("", [fit], 0, []).alarm:
        console.alarm("The fit in use had NOT CONVERGED; see its report before relying on this.")
    return console.DONE


def _ends(given: Namespace, fit: Any) -> Any:
    from bayeswarp.warps.through_time import Moment

    if given.times is not None and given.specimen is not None:
        raise InputError("Give --times or --specimen, not both.")
    if given.times is not None:
        return tuple(Moment(time, given.individual) for time in given.times)
    is_series = Stored.of(fit).is_series
    if given.individual is not None or (is_series and given.specimen is None):
        raise InputError("Say between which times to warp, with --times FROM TO.")
    return given.specimen
