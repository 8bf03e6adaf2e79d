"""`bayeswarp volume`."""

from argparse import Namespace

from bayeswarp.cli import console, saved_fit


def run(given: Namespace) -> int:
    fit = saved_fit.open_fit(given, given.input)

    from bayeswarp.warps.jacobian import interval_of
    from bayeswarp.warps.volumes import volume_change

    with console.gathering() as caught:
        options = saved_fit.shared_options(given, fit)
        ratios = volume_change(fit, given.input, label=given.label, **options)
    low, median, high = interval_of(ratios.to_numpy().ravel())
    interval = f" (90% interval {low:.4g} to {high:.4g})" * (ratios.size > 1)
    console.say(f"Before: {ratios.attrs['volume_before']:.6g}")
    console.say(f"After over before: {median:.4g}{interval}")
    return saved_fit.finish(fit, [], caught)
