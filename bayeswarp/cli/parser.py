"""The commands and their arguments."""

import argparse
from collections.abc import Container
from typing import Any, NoReturn

from bayeswarp._version import __version__
from bayeswarp.base.errors import InputError
from bayeswarp.base.settings import ALIGNMENTS, KERNEL_NAMES, METHODS, PAIR_METHODS
from bayeswarp.cli import flags
from bayeswarp.cli.flags import path
from bayeswarp.validation.pair_plan import PAIR_MODELS

DEMO_SHAPES = ("circles", "squashed", "wrap")
_ESTIMATED = "Hyperparameters that are left out are estimated by empirical Bayes."
_WITH_ALL = (*PAIR_METHODS, "all")
_EXAMPLES = """examples:
  bayeswarp demo
  bayeswarp register reference.csv target.csv --out pair
  bayeswarp warp pair points.csv
  bayeswarp export pair --like target.nii.gz --out warp.nii.gz
  bayeswarp average skulls.tps --align similarity --formula "sex + log(size)"
  bayeswarp series skulls.csv --times age --individual animal
  bayeswarp place new_bones/ --templates marked_bones/ --landmarks marks/

bayeswarp COMMAND --help lists a command's options."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="bayeswarp",
        description="Register and average landmarks, with error bars.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"bayeswarp {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for define, usage, text in (
        (_register, "REFERENCE [TARGET]", "find the warp between two sets of landmarks"),
        (_average, "FILES...", "find the mean shape of many sets, and how groups differ"),
        (_series, "FILES... --times NAME", "follow a shape through time, and predict it"),
        (_validate, "REFERENCE [TARGET]", "predict held-out landmarks, beside three baselines"),
        (_match, "TEMPLATE TARGET", "find the warp between two meshes, outlines or clouds"),
        (_place, "TARGETS... --templates FILES... --landmarks FILES...", "mark new shapes"),
        (_warp, "FIT INPUT", "warp points, an image or a mesh by a saved fit"),
        (_labels, "FIT INPUT", "carry a segmentation across, with a probability for each label"),
        (_volume, "FIT INPUT", "measure the change in a region's volume or area"),
        (_export, "FIT --like IMAGE", "write the warp as a field for Slicer, ITK and ANTs"),
        (_batch, "TABLE", "register every pair in a table"),
        (_demo, "", "run and compare all three methods on the paper's shapes"),
    ):
        name = define.__name__.lstrip("_")
        define(
            commands.add_parser(
                name,
                prog=f"bayeswarp {name}",
                usage=f"%(prog)s {usage} [options]",
                help=text,
                description=f"{text[0].upper()}{text[1:]}.",
                allow_abbrev=False,
            )
        )
    return parser


def _output(parser: Any, out: str, overwrite: str = "replace existing results") -> None:
    parser.add_argument(
        "--out",
        type=path,
        default=out,
        metavar="DIR",
        help="the results folder (default: %(default)s)",
    )
    parser.add_argument("--overwrite", action="store_true", help=overwrite)
    _quiet(parser)


def _quiet(parser: Any) -> None:
    parser.add_argument("--no-progress", dest="progress", action="store_false", help="show no bars")


def _inference(parser: Any, methods: tuple[str, ...], default: str | None) -> None:
    group = parser.add_argument_group("inference")
    text = f"default: {default or 'linear for a population, unless the flow matters; else laplace'}"
    group.add_argument("--method", choices=methods, default=default, help=text)
    group.add_argument("--seed", type=int, metavar="N", help="chosen and recorded if left out")
    flags.add(group, flags.FIT)


def _modelling(
    parser: Any, models: tuple[str, ...], methods: tuple[str, ...], without: Container[str] = ()
) -> None:
    names = [name.replace("_", "-") for name in models]
    group = parser.add_argument_group("model", _ESTIMATED)
    group.add_argument("--model", choices=names, default=names[0], help="default: %(default)s")
    flags.add(group, flags.MODEL | (flags.SEGMENTS if "langevin" in models else {}), without)
    _inference(parser, methods, None if "linear" in methods else "laplace")
    flags.add(parser.add_argument_group("reading files"), flags.READER)


def _pair(parser: Any) -> None:
    parser.add_argument("reference", type=path, metavar="REFERENCE", help="a landmark file")
    parser.add_argument(
        "target",
        type=path,
        nargs="?",
        metavar="TARGET",
        help="another, unless REFERENCE holds both",
    )


def _workers(parser: Any) -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--workers", type=int, metavar="N", help="how many local processes to use")
    group.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask cluster instead")


def _register(parser: Any) -> None:
    _pair(parser)
    _output(parser, "bayeswarp-results")
    add = parser.add_argument_group("for the report").add_argument
    text = "the two images, to overlay before and after"
    add("--images", type=path, nargs=2, default=[], metavar=("REFERENCE", "TARGET"), help=text)
    text = "a mask or segmentation of the reference, for the error, volumes and places to mark"
    add("--mask", type=path, metavar="IMAGE", help=text)
    _unstated(parser)
    _modelling(parser, PAIR_MODELS, _WITH_ALL)


def _average(parser: Any) -> None:
    parser.add_argument("files", type=path, nargs="+", metavar="FILES", help="files or folders")
    _output(parser, "bayeswarp-results")
    group = parser.add_argument_group("study design", "Each NAME is a covariate in the data.")
    group.add_argument("--formula", metavar="TEXT", help='such as "diet * sex + (1 | family)"')
    for flag, action, text in (
        ("--by", "append", "text gives groups, numbers a trend, size is centroid size; repeatable"),
        ("--groups", "append", "like --by, but numbers are groups too; repeatable"),
        ("--individual", "store", "sets that share a value are repeated markings of one specimen"),
        ("--rater", "store", "who marked each set"),
        ("--side", "store", "which of its individual's two sides each set is"),
        ("--species", "store", "each set's tip on the tree (default: its own name)"),
    ):
        group.add_argument(flag, action=action, metavar="NAME", help=text)
    text = "drop leaves out the sets that lack a covariate, and lists them (default: error)"
    group.add_argument("--missing-covariates", choices=("error", "drop"), help=text)
    text = "take all groups to vary equally (default: each has its own level)"
    group.add_argument("--equal-variances", action="store_true", default=None, help=text)
    text = "a phylogeny in Newick, Nexus or an R file, with branch lengths"
    group.add_argument("--tree", type=path, metavar="FILE", help=text)
    text = "left and right landmarks that mirror each other"
    group.add_argument("--pairs", type=path, metavar="TABLE", help=text)
    text = "pairs of landmarks to join in the pictures"
    group.add_argument("--links", type=path, metavar="TABLE", help=text)
    text = "hold a covariate at a value in the contrasts; repeatable"
    group.add_argument("--at", action="append", metavar="NAME=VALUE", help=text)
    text = "a file or folder of new specimens to assign to the groups; repeatable"
    group.add_argument("--classify", type=path, action="append", metavar="FILE", help=text)
    flags.add(parser.add_argument_group("further analyses"), flags.ANALYSES)
    _modelling(parser, ("population", "multi_set", "second_splitting"), (*METHODS, "all"))


def _series(parser: Any) -> None:
    parser.add_argument("files", type=path, nargs="+", metavar="FILES", help="files or folders")
    parser.set_defaults(model="langevin_series")
    _output(parser, "bayeswarp-results")
    add = parser.add_argument_group("series", "Each NAME is a covariate in the data.").add_argument
    add("--times", required=True, metavar="NAME", help="when each set was marked")
    add("--individual", metavar="NAME", help="sets that share a value follow their own path")
    text = "more times at which to give the shape"
    add("--predict", type=float, nargs="+", default=[], metavar="TIME", help=text)
    group = parser.add_argument_group("model", _ESTIMATED)
    flags.add(
        group, flags.MODEL | flags.SEGMENTS | flags.SERIES, without=("noise_by", *flags.SLIDING)
    )
    _inference(parser, _WITH_ALL, "laplace")
    flags.add(parser.add_argument_group("reading files"), flags.READER)


def _validate(parser: Any) -> None:
    _pair(parser)
    parser.add_argument("--folds", type=int, default=5, metavar="N", help="default: %(default)s")
    _output(parser, "bayeswarp-results")
    _workers(parser)
    _modelling(parser, PAIR_MODELS, PAIR_METHODS, without=flags.SLIDING)


def _posing(parser: Any) -> None:
    text = "the motion that is searched for (default: %(default)s)"
    parser.add_argument("--align", choices=ALIGNMENTS, default="similarity", help=text)
    text = "allow mirror images, as of left and right bones"
    parser.add_argument("--reflect", action="store_true", help=text)


def _match(parser: Any) -> None:
    add = parser.add_argument
    add("template", type=path, metavar="TEMPLATE", help="a mesh, or a file of points")
    add("target", type=path, metavar="TARGET", help="another, whose points need not correspond")
    text = "any landmarks that are known on the two"
    add("--landmarks", type=path, nargs=2, metavar=("TEMPLATE", "TARGET"), help=text)
    _output(parser, "bayeswarp-results")
    group = parser.add_argument_group("model", _ESTIMATED)
    _posing(group)
    flags.add(group, {name: flags.MODEL[name] for name in ("length_scale", "beta", "steps")})
    add = group.add_argument
    add("--noise", type=float, metavar="X", help="sd of the surfaces' own roughness")
    add("--kernel", choices=KERNEL_NAMES, help="default: matern32")
    add("--points", type=int, metavar="N", help="of the template, to match")
    add("--control-points", type=int, metavar="N", help="at most, to carry them")
    _inference(parser, _WITH_ALL, "laplace")


def _place(parser: Any) -> None:
    add = parser.add_argument
    add("targets", type=path, nargs="+", metavar="TARGETS", help="meshes or outlines, or folders")
    for flag, text in (
        ("--templates", "the marked shapes; about five are best"),
        ("--landmarks", "their landmarks, under the same names or in the same order"),
    ):
        add(flag, type=path, nargs="+", required=True, metavar="FILES", help=text)
    _posing(parser)
    text = "the probability of each region (default: %(default)s)"
    add("--level", type=float, default=0.9, metavar="P", help=text)
    text = "list landmarks whose regions reach further (default: twice the shape's median)"
    add("--tolerance", type=float, metavar="X", help=text)
    add("--dense", type=int, default=0, metavar="N", help="also place N evenly spread points")
    add("--seed", type=int, default=0, metavar="N", help="default: %(default)s")
    _output(parser, "bayeswarp-placed", "replace files that were edited since they were written")
    _workers(parser)
    flags.add(parser.add_argument_group("reading the landmarks"), flags.READER)


def _saved_fit(parser: Any, writes: bool = True) -> None:
    add = parser.add_argument
    add("fit", type=path, metavar="FIT", help="a fit.nc, or the results folder that holds it")
    if writes:
        add("--overwrite", action="store_true", help="replace existing files")
    _quiet(parser)
    add = parser.add_argument_group("which warp").add_argument
    add("--inverse", action="store_true", help="from the target to the reference")
    add("--specimen", metavar="NAME", help="for an average: the set to warp to")
    text = "for a series: the times to warp from and to"
    add("--times", type=float, nargs=2, metavar=("FROM", "TO"), help=text)
    add("--individual", metavar="NAME", help="with --times: whose path (default: the mean's)")
    text = "the paper's warp, without the bending that the landmarks cannot see"
    add("--no-unseen", dest="unseen", action="store_false", help=text)
    _unstated(parser)


def _unstated(parser: Any) -> None:
    add = parser.add_argument_group("what the files do not say").add_argument
    text = "of the landmarks, points or mesh, whichever states none"
    add("--coordinate-system", type=str.upper, choices=("LPS", "RAS"), help=text)
    text = "of the landmarks: pixel, nm, um, mm, cm, m or inch (default: pixel; mm for volumes)"
    add("--units", metavar="UNIT", help=text)


def _warp(parser: Any) -> None:
    _saved_fit(parser)
    add = parser.add_argument
    add("input", type=path, metavar="INPUT", help="points, an image or a mesh, in the reference")
    add("--out", type=path, metavar="PATH", help="a file or a folder (default: beside INPUT)")
    add("--like", type=path, metavar="IMAGE", help="give a warped image the grid of this one")
    add("--sd", type=path, metavar="FILE", help="also write the posterior sd of the warp")
    add("--labels", action="store_true", help="the image holds labels, which must not be blended")
    text = "for pixels from outside the image, as 255 or 255,240,245 (default: 0, or air for CT)"
    add("--fill", type=_pixel, metavar="VALUE", help=text)


def _labels(parser: Any) -> None:
    _saved_fit(parser)
    add = parser.add_argument
    add("input", type=path, metavar="INPUT", help="a mask or segmentation of the reference")
    text = "a folder, or a file to whose name each label is added (default: beside INPUT)"
    add("--out", type=path, metavar="PATH", help=text)
    add("--like", type=path, metavar="IMAGE", help="give the results the grid of this image")


def _volume(parser: Any) -> None:
    _saved_fit(parser, writes=False)
    add = parser.add_argument
    add("input", type=path, metavar="INPUT", help="a mask, outline or closed mesh of the reference")
    add("--label", type=int, metavar="N", help="of a segmentation (default: all but 0)")


def _pixel(text: str) -> float | list[float]:
    try:
        return flags.numbers(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, or several") from None


def _export(parser: Any) -> None:
    _saved_fit(parser)
    add = parser.add_argument
    text = "the target's image, or with --inverse the reference's; the field takes its grid"
    add("--like", type=path, required=True, metavar="IMAGE", help=text)
    text = "the picture to be resampled, if its resolution tag differs or the landmarks are TPS"
    add("--moving", type=path, metavar="IMAGE", help=text)
    text = "a .nii.gz, .nii, .nrrd or .mha file, or a folder (default: [inverse_]warp.nii.gz)"
    add("--out", type=path, metavar="PATH", help=text)
    add("--no-sd", dest="sd", action="store_false", help="write no sd map")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--draws", type=int, metavar="N", help="also write N evenly spaced posterior draws")
    text = "also write the draws with these numbers, counted from 0"
    add("--draw", dest="draws", type=int, nargs="+", metavar="NUMBER", help=text)


def _batch(parser: Any) -> None:
    text = "with columns reference, target and optionally name; paths are relative to it"
    parser.add_argument("table", type=path, metavar="TABLE", help=text)
    _output(parser, "bayeswarp-batch", "redo pairs whose inputs or settings have changed")
    _workers(parser)
    _modelling(parser, PAIR_MODELS, PAIR_METHODS)


def _demo(parser: Any) -> None:
    parser.add_argument("--shape", choices=DEMO_SHAPES, action="append", help="default: each")
    _output(parser, "bayeswarp-demo", "replace results other than an earlier demo's")
    _inference(parser, _WITH_ALL, "all")
    group = parser.add_argument_group("model", "In place of the paper's values.")
    flags.add(group, flags.MODEL, without=flags.SLIDING)
