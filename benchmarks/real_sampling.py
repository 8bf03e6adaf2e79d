"""NUTS on real data: against its own Laplace fit, and against the release that had no shear."""

import importlib
import sys
from functools import partial

from benchmarks.harness import (
    QUIET,
    RELEASE,
    ROOT,
    duration,
    in_new_process,
    release_folder,
    row,
    seconds,
    use_release,
)

AGAINST_THE_RELEASE = ("hand pair", "four rats")
NAMES = (*AGAINST_THE_RELEASE, "lung pair", "sections with priors", "twenty pupfish")
NAMES += ("eight hands", "sixteen hands")
_WARM_UP = {"draws": 4, "tune": 1, "chains": 1, "target_accept": 0.8, **QUIET}


def built(name):
    sys.path += [str(ROOT / "tests"), str(ROOT / "tests" / "statistics")]
    return importlib.import_module("hard_cases").CASES[name]()


def sampled(model, **options):
    """Seconds and the least ESS, once the model has been compiled."""
    import bayeswarp as bw

    fits = [bw.fit(model, "nuts", **_WARM_UP)]
    taken = seconds(lambda: fits.append(bw.fit(model, "nuts", **QUIET, **options)))
    return taken, fits[-1].posterior.attrs["ess_bulk"]


def ours(name):
    import bayeswarp as bw

    model = built(name)
    nuts = sampled(model, ess=400)
    return *nuts, seconds(partial(bw.fit, model, "laplace", **QUIET))


def released(name, folder):
    """Its chains do not converge, so the run has a fixed length and is not repeated."""
    use_release(folder)
    return sampled(built(name), chains=2, draws=400, target_accept=0.8)


def rows():
    if not (ROOT.parent / "shared").is_dir():
        yield "| NUTS on real data is skipped: it needs ../shared | | | | | |"
        return
    with release_folder() as folder:
        for name in NAMES:
            taken, ess, laplace = in_new_process(ours, name)
            what = f"NUTS to an ESS of 400 on {name}, over Laplace"
            yield row(what, duration(taken), duration(laplace), taken / laplace, most=40)
            if name in AGAINST_THE_RELEASE:
                old_time, old_ess = in_new_process(released, name, folder)
                rate, old = ess / taken, old_ess / old_time
                what = f"ESS per second on {name}, against {RELEASE}"
                yield row(what, f"{rate:.3g}", f"{old:.3g}", rate / old, least=5)
