"""`bayeswarp labels`."""

from argparse import Namespace

from bayeswarp.cli import console, saved_fit


def run(given: Namespace) -> int:
    fit = saved_fit.open_fit(given, given.input, given.like)

    from bayeswarp.io.images import DETACHED, PICTURES
    from bayeswarp.io.libraries import split_name
    from bayeswarp.warps.labels import label_probability

    stem, kind = split_name(given.input)
    kind = ".tif" if kind.lower() in PICTURES else DETACHED.get(kind, kind)
    destination = given.out or given.input.parent
    if destination.is_dir():
        destination /= f"{stem}_probability{kind}"
    with console.gathering() as caught:
        options = saved_fit.shared_options(given, fit)
        found = label_probability(fit, given.input, destination=destination, **options)
    return saved_fit.finish(fit, found.attrs["files"], caught)
