"""Studies whose truth is known."""

import numpy as np
import twin
import xarray as xr

from bayeswarp.io.trees import read_tree

TEMPLATE = twin.shape_pair(count=8)[0]


def labelled(sets, **columns):
    coords = {name: ("specimen", values) for name, values in columns.items()}
    return xr.DataArray(sets, coords, ("specimen", "landmark", "axis"))


def uneven(count, seed=0, scale=1.0):
    """Variation that no stationary law describes: two strong modes, and one loose landmark."""
    modes = np.random.default_rng(7).normal(size=(2, 8, 2)) * [[[0.02]], [[0.01]]]
    rng = np.random.default_rng(seed)
    own = twin.small_population(seed, count, TEMPLATE, beta=2e4, noise=0.003) - TEMPLATE
    own[:, 5, 0] += 0.02 * rng.normal(size=count)
    return TEMPLATE + scale * (own + np.tensordot(rng.normal(size=(count, 2)), modes, 1))


def gappy():
    sets = labelled(uneven(20, scale=0.3), sex=np.tile(["f", "m"], 10))
    sets[[0, 3, 4, 9, 12, 17], 2] = sets[4, 6] = np.nan
    return sets


def crossed(count=40):
    """Landmark 3 moves with species only where the site is "near"; landmark 7 with log mass."""
    sets, rng = uneven(count), np.random.default_rng(1)
    species = np.tile(["a", "b"], count // 2)
    site = np.repeat(["far", "near"], count // 2)
    mass = np.exp(rng.normal(size=count))
    sets[(species == "b") & (site == "near"), 2, 1] += 0.1
    sets[:, 6, 0] += 0.04 * np.log(mass)
    return labelled(sets, species=species, site=site, mass=mass, idle=rng.normal(size=count))


def arches(count, seed=0, shift=0.0, points=9, noise=0.003):
    """Half ellipses over a base point. The inner marks are unevenly spaced, and `shift` along."""
    rng = np.random.default_rng(seed)
    places = np.tile(np.arange(points, dtype=float), (count, 1))
    places[:, 1:-1] += shift + rng.normal(0, 0.12, (count, points - 2))
    angles, heights = np.pi * places / (points - 1), rng.normal(0.7, 0.02, (count, 1))
    curve = np.stack([np.cos(angles), heights * np.sin(angles)], -1)
    return rng.normal(np.concatenate([curve, np.tile([0.0, -0.4], (count, 1, 1))], 1), noise)


ARCH_SLIDERS = [(label - 1, label, label + 1) for label in range(2, 9)]
ARCH_PAIRS = [(1, 9), (2, 8), (3, 7), (4, 6)]
ARCH_PARTNERS = np.r_[8:-1:-1, 9]
_ANGLES = np.linspace(0, np.pi, 9)
ARCH = np.r_[np.c_[np.cos(_ANGLES), 0.7 * np.sin(_ANGLES)], [[0, -0.4]]]


def litters(families=8, size=3, seed=0):
    """Families differ most at landmark 2, and their members elsewhere."""
    rng, family = np.random.default_rng(seed), np.repeat(range(families), size)
    sets = uneven(len(family), seed)
    sets += rng.normal(0, 0.004, (families, 8, 2))[family]
    sets[:, 1, 0] += rng.normal(0, 0.04, families)[family]
    sex = np.resize(["f", "m"], len(family))
    return labelled(sets, family=family, diet=np.where(family % 2, "rich", "poor"), sex=sex)


def balanced_tree(names):
    """Newick, with every branch of length one."""
    if len(names) == 1:
        return names[0]
    half = len(names) // 2
    return f"({balanced_tree(names[:half])}:1,{balanced_tree(names[half:])}:1)"


NAMES = [f"s{number}" for number in range(32)]
FOSSILS = "((a:1,b:0.2):1,((c:1,d:1):0.5,(e:0.1,f:1.5):0.2):0.5);"


def evolved(signal, seed=0):
    rng, tree = np.random.default_rng(seed), read_tree(balanced_tree(NAMES))
    steps = np.sqrt(signal / 5) * tree.lineages[tree.is_tip, 1:]
    mixes = np.hstack([steps, np.sqrt(1 - signal) * np.eye(32)])
    shapes = TEMPLATE + np.tensordot(mixes, rng.normal(0, 0.01, (mixes.shape[1], 8, 2)), 1)
    return labelled(shapes, specimen=NAMES)


def real_and_idle(effect):
    sets = labelled(uneven(40), real=np.repeat(["a", "b"], 20), idle=np.tile(["x", "y"], 20))
    sets[20:, 2] += effect
    return sets
