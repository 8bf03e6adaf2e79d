"""Varied models, on some of which Laplace is wrong."""

import numpy as np
import twin
from real_data import split, study

import bayeswarp as bw

PAPER = {"length_scale": 0.5, "beta": 25.0, "noise": 0.07, "align": "none"}
STRONG = {"length_scale": 0.8, "beta": 3.0, "noise": 0.05, "align": "none"}
SOFT = {"length_scale": 0.6, "beta": 2.0, "noise": 0.15, "align": "none"}


def _passing():
    reference, target = [[-0.3, 0], [0.3, 0.02], [0, 1]], [[0.3, 0], [-0.3, 0], [0, 1]]
    return bw.first_splitting(reference, target, **PAPER | {"beta": 10.0, "noise": 0.12})


def _turned(angle, **options):
    circle, turn = (
        bw.shapes.circle(8),
        [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]],
    )
    return bw.first_splitting(circle, circle @ turn, **PAPER | options)


def _pair(name, first, second, every=1):
    sets = study(name)[:, ::every]
    return bw.first_splitting(sets[first], sets[second], align="similarity")


def _population(name, count, every=1):
    sets = split(study(name)[:, ::every], (count // 2, count // 2), np.random.default_rng(0))
    return bw.population(sets, formula="label", align="similarity")


def _ellipse(builder=bw.first_splitting, **options):
    return builder(*bw.shapes.squashed_ellipse(), **PAPER | options)


CASES = {
    "ellipse": _ellipse,
    "ellipse, little noise": lambda: _ellipse(noise=0.01),
    "ellipse, soft": lambda: _ellipse(beta=2.0, noise=0.1),
    "ellipse, rather soft": lambda: _ellipse(beta=6.0, noise=0.1),
    "ellipse, soft and exact": lambda: _ellipse(beta=2.0, noise=0.06),
    "ellipse, soft and noisy": lambda: _ellipse(beta=4.0, noise=0.15),
    "ellipse, second splitting": lambda: _ellipse(bw.second_splitting, dissipation=0.1),
    "circle doubled": lambda: bw.first_splitting(
        bw.shapes.circle(), 2 * bw.shapes.circle(), **PAPER
    ),
    "circle shrunk": lambda: bw.first_splitting(
        bw.shapes.circle(), 0.2 * bw.shapes.circle(), **PAPER
    ),
    "circle turned a little": lambda: _turned(0.5),
    "circle turned far": lambda: _turned(1.5, beta=3.0, noise=0.15),
    "passing": _passing,
    "wrap": lambda: bw.first_splitting(*bw.shapes.wrap(), **PAPER),
    "bent": lambda: bw.first_splitting(*twin.shape_pair(bend=0.4), **STRONG),
    "bent far": lambda: bw.first_splitting(*twin.shape_pair(count=12, bend=0.9), **STRONG),
    "bent, crowded": lambda: bw.first_splitting(*twin.shape_pair(1, 16, bend=0.3), **SOFT),
    "circle halved, soft": lambda: bw.first_splitting(
        bw.shapes.circle(12), bw.shapes.circle(12, 0.5), **SOFT
    ),
    "bent in 3D": lambda: bw.first_splitting(*twin.shape_pair(axes=3, bend=0.5), **STRONG),
    "two apes": lambda: _pair("apes", 0, 150),
    "two wings": lambda: _pair("fly_wings", 0, 1),
    "two skulls": lambda: _pair("papionin_skulls", 0, 60),
    "two ventricles": lambda: _pair("ventricles", 0, 5, every=2),
    "two hands, closing": lambda: _pair("hands", 0, 5, every=2),
    "two hands, alike": lambda: _pair("hands", 1, 2, every=2),
    "plethodon": lambda: _population("plethodon", 20),
    "boneData": lambda: _population("boneData", 20),
    "mice": lambda: _population("mice", 12),
    "hands": lambda: _population("hands", 10, every=3),
    "skulls": lambda: _population("papionin_skulls", 12),
    "hummingbirds": lambda: _population("hummingbirds", 12),
}
# Chains cross between its two modes only now and then.
FOR_NUTS = {"passing": {"draws": 25_000, "target_accept": 0.95}}
