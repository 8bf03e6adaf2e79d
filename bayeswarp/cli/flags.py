"""The flags that commands share. Each is named after the Python keyword that it sets."""

import argparse
import os
from collections.abc import Container
from pathlib import Path
from typing import Any

from bayeswarp.base import settings
from bayeswarp.base.fit_options import HESSIANS

Flags = dict[str, dict[str, Any]]


def path(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(os.path.expanduser(text))


def numbers(text: str) -> Any:
    values = [float(part) for part in text.split(",")]
    return values[0] if len(values) == 1 else values


def noises(text: str) -> Any:
    if "=" not in text:
        return numbers(text)
    parts = (part.split("=") for part in text.split(","))
    return {axis.strip(): float(value) for axis, value in parts}


def codes(text: str) -> Any:
    return () if text == "none" else numbers(text)


def counts(text: str) -> Any:
    if "=" not in text:
        return int(text)
    parts = (part.rsplit("=", 1) for part in text.split(","))
    return {name.strip(): int(value) for name, value in parts}


def count_or_auto(text: str) -> Any:
    return text if text == "auto" else int(text)


def table_or_none(text: str) -> Any:
    return () if text == "none" else path(text)


def _flag(text: str, kind: Any = None, metavar: str | None = None, **more: Any) -> dict[str, Any]:
    """`kind` is a type, or a tuple of choices."""
    if isinstance(kind, tuple):
        more |= {"choices": kind, "type": type(kind[0])}
    elif kind is not None:
        more |= {"type": kind, "metavar": metavar or ("N" if kind is int else "X")}
    return {"help": text, "default": None} | more


SLIDING: Flags = {
    "sliders": _flag(
        "rows of before, slide, after; or none (default: from --curves)", table_or_none, "TABLE"
    ),
    "surface": _flag("a list of the landmarks that slide on a surface", path, "TABLE"),
}
MODEL: Flags = {
    "align": _flag("the motion each set has for free (default: rigid)", settings.ALIGNMENTS),
    "reflect": _flag("let alignment mirror a set", action="store_true"),
    "length_scale": _flag("how far one landmark's pull reaches, in the files' units", float),
    "beta": _flag("stiffness: a landmark moves about 1/sqrt(beta)", float),
    "noise": _flag("sd of marking error; X,Y,... by set or by landmark; or x=1,y=1,z=3", noises),
    "dissipation": _flag("how much momenta may differ between sets", float),
    "nugget": _flag("steadies crowded landmarks; 0 is the paper's model", float),
    "scale_priors": _flag(
        "let NUTS integrate over the length scale, beta and noise", action="store_true"
    ),
    "kernel": _flag("how the pull fades with distance", settings.KERNEL_NAMES),
    "noise_model": _flag(
        "student-t discounts outliers; mixture is for a pair's wrong matches", settings.NOISE_MODELS
    ),
    "control_points": _flag("for many matches: the most momenta, or auto", count_or_auto),
    "degrees_of_freedom": _flag("of student-t noise (default: 4)", float),
    "noise_by": _flag(
        "estimate noise for each; repeatable", settings.NOISE_GROUPS, action="append"
    ),
    "position_sd": _flag("sd of a Gaussian prior on positions (default: flat)", float),
    "steps": _flag("time steps (default: from an error estimate)", int),
    "integrator": _flag("time stepping (default: rk4)", settings.INTEGRATOR_NAMES),
    **SLIDING,
}
SEGMENTS: Flags = {"segments": _flag("of a Langevin path (default: from an error estimate)", int)}
SERIES: Flags = {
    "individual_offset": _flag("how far individuals lie from the mean path", float),
    "individual_drift": _flag("how far their own paths stray from it", float),
}
FIT: Flags = {
    "draws": _flag("for Laplace, or for each NUTS chain (default: 1000)", int),
    "hessian": _flag("for Laplace (default: auto, which is exact up to a size)", HESSIANS),
    "ess": _flag("stop NUTS at this effective sample size (default: 400 for --method all)", int),
    "chains": _flag("for NUTS (default: 4)", int),
    "tune": _flag("warm-up draws for each NUTS chain", int),
    "cores": _flag("NUTS chains to run at once", int),
    "target_accept": _flag("for NUTS (default: raised until no draw diverges)", float),
    "max_iterations": _flag("of the search for the mode", int),
}
ANALYSES: Flags = {
    "anova_type": _flag("sequential (1, the default) or type II sums of squares", (1, 2)),
    "response": _flag("also test the terms with this as the response", ("size", "log(size)")),
    "scores": _flag(
        "pca, regression[=TERM] or canonical[=GROUPS]; repeatable", str, "KIND", action="append"
    ),
    "slope": _flag("compare groups' slopes on this term; repeatable", str, "TERM", action="append"),
    "adjust": _flag("write shapes adjusted for this; repeatable", str, "TERM", action="append"),
    "disparity": _flag("by this grouping term too; repeatable", str, "NAME", action="append"),
}
READER: Flags = {
    "curves": _flag("append the points of curves to the landmarks", action="store_true"),
    "curve_points": _flag("resample curves to N points, or as jaw=20,orbit=12", counts, "N"),
    "covariates": _flag("a table with a row for each specimen", path, "TABLE"),
    "covariate_key": _flag("the column of that table that names the specimens", str, "NAME"),
    "keep_labels": _flag(
        "a covariate's value, such as NA, that is real; repeatable", str, "LABEL", action="append"
    ),
    "dimensions": _flag("for files that could be either", (2, 3)),
    "missing": _flag("codes for a missing point, as 0 or 0,999; or none", codes, "CODES"),
    "scale": _flag("leave TPS coordinates in pixels", action="store_false"),
    "match": _flag("how landmarks are matched between files", ("auto", "name", "order")),
    "decimal": _flag("the decimal mark, . or , if it is ambiguous", str, "MARK"),
    "encoding": _flag("of text files, such as cp1251", str, "NAME"),
    "sheet": _flag("of a workbook", str, "NAME"),
    "variable": _flag("of an R file that holds several arrays", str, "NAME"),
    "landmark_key": _flag("the column that names the landmarks", str, "NAME"),
    "rows": _flag("what each row of a wide table is", ("specimens", "landmarks")),
}


def spelled(name: str) -> str:
    return "--no-scale" if name == "scale" else "--" + name.replace("_", "-")


def add(group: Any, flags: Flags, without: Container[str] = ()) -> None:
    for name, details in flags.items():
        if name not in without:
            group.add_argument(spelled(name), dest=name, **details)


def chosen(given: argparse.Namespace, flags: Flags) -> dict[str, Any]:
    """The keywords that the user set; the library's defaults stand for the rest."""
    return {name: value for name in flags if (value := getattr(given, name, None)) is not None}
