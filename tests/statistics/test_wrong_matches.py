"""The mixture on real pairs with wrong matches added, and on SIFT matches under a known warp."""

import numpy as np
import pandas as pd
import pytest
from fits import falls_short
from PIL import Image
from real_data import covered, registrations
from scipy.ndimage import map_coordinates
from wrong_matches import contaminated

import bayeswarp as bw
from bayeswarp.base.messages import collected
from bayeswarp.geometry.landmarks import shape_size
from bayeswarp.validation.rivals import affine, smoothing_spline

pytestmark = [
    pytest.mark.validation,
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("shared"),
]
HISTOLOGY = 15
# (pair, the third that is held out). There is one pair of sections, so each third has a turn.
SPLITS = [(lung, lung % 3) for lung in range(HISTOLOGY)] + [
    (HISTOLOGY, third) for third in range(3)
]
SHARES = 0.2, 0.5, 0.7
CASES = [(data, share) for data in ("lungs", "histology") for share in SHARES]
THRESHOLDS = 0.005, 0.01, 0.02, 0.04, 0.06, 0.09, 0.13, 0.2  # RANSAC's, in shape sizes
BINS = 0, 0.1, 0.5, 0.9, 1


def registered(pair, method="laplace", **settings):
    options = {"draws": 200} if method == "laplace" else {}
    with collected():
        model = bw.first_splitting(*pair, align="affine", **settings)
        return bw.fit(model, method, progressbar=False, random_seed=0, **options)


def squared_errors(fit, points, truth):
    return ((bw.transform(fit, points, unseen=False).values.mean((0, 1)) - truth) ** 2).sum(1)


def ransac_splines(pair, points, truth):
    """By threshold: affine RANSAC, refitted once, then a spline tuned by leave-one-out."""
    count, axes = pair.shape[1:]
    samples = np.random.default_rng(0).integers(count, size=(5000, axes + 1))
    trend = np.column_stack([pair[0], np.ones(count)])
    maps = np.linalg.pinv(trend[samples]) @ pair[1, samples]
    misses, errors = np.linalg.norm(trend @ maps - pair[1], axis=-1), {}
    for threshold in THRESHOLDS:
        limit = threshold * shape_size(pair[1])
        kept = misses[(misses < limit).sum(1).argmax()] < limit
        kept |= np.linalg.norm(affine(*pair[:, kept], pair[0]) - pair[1], axis=1) < limit
        kept = np.flatnonzero(kept)[np.unique(pair[0, kept], axis=0, return_index=True)[1]]
        errors[threshold] = ((smoothing_spline(*pair[:, kept], points) - truth) ** 2).sum(1)
    return errors


def split_of(index, third):
    whole = registrations()[index]
    is_held = np.arange(whole.shape[1]) % 3 == third
    return whole, whole[:, ~is_held], whole[:, is_held]


def with_wrong_matches(split):
    """Rows for the held-out landmarks, and for the matches."""
    whole, true, held = split_of(*split)
    alone, points, matches = squared_errors(registered(true, "map"), *held), [], []
    for share in SHARES:
        rng = np.random.default_rng([*split, round(100 * share)])
        pair, is_right = contaminated(true, whole, share, rng)
        fit = registered(pair, noise_model="mixture")
        marks = bw.transform(fit, held[0], noise=True, random_seed=0).values[0]
        labels = {"data": "histology" if split[0] == HISTOLOGY else "lungs", "share": share}
        columns = {"alone": alone, "ours": squared_errors(fit, *held)}
        columns |= {"covered": covered(marks, held[1]), "warned": fit.posterior.problems != "[]"}
        points.append(pd.DataFrame(labels | columns | ransac_splines(pair, *held)))
        said = bw.inlier_probability(fit)
        matches.append(pd.DataFrame(labels | {"said": said, "right": is_right}))
    return pd.concat(points), pd.concat(matches)


@pytest.fixture(scope="module")
def added(executor):
    points, matches = map(pd.concat, zip(*executor.map(with_wrong_matches, SPLITS), strict=True))
    means = points.groupby(["data", "share"]).mean()
    # The rival's threshold is the one that does best on the held-out landmarks themselves.
    errors = means[["alone", "ours"]].assign(ransac=means[list(THRESHOLDS)].min(axis=1)) ** 0.5
    table = errors.join(means[["covered", "warned"]])
    print(f"\n{table.round(3)}")
    return table, matches


def reliability(matches):
    bins = matches.groupby(pd.cut(matches["said"], BINS, include_lowest=True), observed=True)
    table = bins[["said", "right"]].mean().assign(count=bins.size())
    print(f"\n{table.round(3)}")
    return table


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_error_is_near_that_of_the_true_matches_alone(added, case):
    assert added[0].loc[case, "ours"] < 1.15 * added[0].loc[case, "alone"]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_ransac_and_a_spline_are_beaten(added, case):
    assert added[0].loc[case, "ours"] < added[0].loc[case, "ransac"]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_regions_cover(added, case):
    assert 0.85 <= added[0].loc[case, "covered"] <= 0.95


def assert_reliable(table):
    """Each bin is within 0.05, beyond two binomial sds."""
    sds = np.sqrt(table["said"] * (1 - table["said"]) / table["count"])
    assert (abs(table["said"] - table["right"]) < 0.05 + 2 * sds).all()


def test_probabilities_are_reliable(added):
    assert_reliable(reliability(added[1]))


def known_warp(points):
    """From the warped picture to the original: a turn, a zoom and ripples of 8 pixels."""
    centre, turn = np.array([445, 365]), 0.95 * np.array([[0.966, 0.259], [-0.259, 0.966]])
    return centre + (points - centre) @ turn + 8 * np.sin(points[:, ::-1] / 90 + [0, 1])


@pytest.fixture(scope="module")
def sift(shared):
    """Each keypoint's nearest descriptor, with no ratio test or cross-check to filter them."""
    feature = pytest.importorskip("skimage.feature", reason="SIFT needs scikit-image")
    with Image.open(shared / "data/lesion_histology/HE.jpg") as picture:
        original = np.asarray(picture.convert("L")) / 255
    rng, pixels = np.random.default_rng(0), np.indices(original.shape)[::-1].reshape(2, -1).T
    warped = map_coordinates(original, known_warp(pixels).T[::-1], mode="nearest")
    warped = warped.reshape(original.shape) ** 1.3 + rng.normal(0, 0.08, original.shape)
    detectors = feature.SIFT(upsampling=1), feature.SIFT(upsampling=1)
    for detector, image in zip(detectors, (warped, original), strict=True):
        detector.detect_and_extract(image)
    chosen = feature.match_descriptors(*(own.descriptors for own in detectors), cross_check=False)
    pair = np.array([own.positions[at, ::-1] for own, at in zip(detectors, chosen.T, strict=True)])
    pair = pair[:, np.unique(np.hstack(list(pair)), axis=0, return_index=True)[1]].astype(float)

    is_right = np.linalg.norm(known_warp(pair[0]) - pair[1], axis=1) < 3
    is_held = rng.random(len(is_right)) < 1 / 3
    train, (points, marks) = pair[:, ~is_held], pair[:, is_held & is_right]
    truth, fit = known_warp(points), registered(train, noise_model="mixture")
    alone = registered(pair[:, ~is_held & is_right], "map", control_points=300)
    predicted = bw.transform(fit, points, noise=True, random_seed=0).values[0]
    figures = {
        "matches": train.shape[1],
        "wrong": 1 - is_right[~is_held].mean(),
        "held out": len(points),
        "alone": squared_errors(alone, points, truth).mean() ** 0.5,
        "ours": squared_errors(fit, points, truth).mean() ** 0.5,
        "ransac": min(own.mean() for own in ransac_splines(train, points, truth).values()) ** 0.5,
        "marks covered": covered(predicted, marks).mean(),
        "warp covered": covered(bw.transform(fit, points).values[0], truth).mean(),
    }
    print(f"\n{pd.Series(figures).round(3)}\n{fit.posterior.problems}")
    return figures, pd.DataFrame({"said": bw.inlier_probability(fit), "right": is_right[~is_held]})


def test_sift_matches_give_the_known_warp(sift):
    assert sift[0]["ours"] < min(1.15 * sift[0]["alone"], sift[0]["ransac"])


def test_sift_regions_cover_new_matches_and_most_of_the_warp(sift):
    assert 0.85 <= sift[0]["marks covered"] <= 0.95
    assert sift[0]["warp covered"] >= 0.75


@falls_short("the regions of the warp itself cover about 82%")
def test_sift_regions_cover_the_warp(sift):
    assert 0.85 <= sift[0]["warp covered"] <= 0.95


def test_sift_probabilities_are_sure_and_reliable_for_nearly_all(sift):
    table = reliability(sift[1])
    assert_reliable(sure := table.iloc[[0, -1]])
    assert sure["count"].sum() > 0.99 * table["count"].sum()


@falls_short("the six unsure matches all miss by over 3 pixels")
def test_sift_probabilities_are_reliable(sift):
    assert_reliable(reliability(sift[1]))


@pytest.mark.parametrize("index", [HISTOLOGY, 0, 4, 8, 10])
def test_laplace_agrees_with_nuts_or_warns(index):
    whole, true, _ = split_of(index, index % 3)
    pair, _ = contaminated(true, whole, 0.5, np.random.default_rng([index, index % 3, 50]))
    with collected():
        model = bw.first_splitting(*pair, align="affine", noise_model="mixture")
        options = {"progressbar": False, "random_seed": 0}
        laplace, nuts = bw.fit(model, **options), bw.fit(model, "nuts", ess=400, **options)
    gap = float(abs(bw.inlier_probability(laplace) - bw.inlier_probability(nuts)).max())
    comparison, doubt = bw.compare(laplace, nuts), laplace.posterior.laplace_doubt
    print(f"\n{comparison}\nLaplace's doubt is {doubt:.2f}; probabilities differ by {gap:.2f}")
    assert nuts.posterior.problems == "[]"
    assert comparison.laplace_trusted or "probably off" in laplace.posterior.problems
