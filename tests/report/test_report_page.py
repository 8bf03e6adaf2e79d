import json
from functools import cache

import numpy as np
import pytest
import xarray as xr
from warped_cases import SCALES, quiet_fit, shapes

import bayeswarp as bw
from bayeswarp.report.results import write_results
from bayeswarp.report.run import Run

pytestmark = pytest.mark.xdist_group("browser")
NAMES = ("</script><script>alert(1)</script>", "<!--<script>", "{script}", "a\u0378", *"567")
KINDS = ("<b>a</b>", "<img src=x onerror=alert(1)>")
PICTURE = """canvas => new Promise(done =>
    requestAnimationFrame(() => requestAnimationFrame(() => done(canvas.toDataURL()))))"""


@cache
def study(axes):
    """By the linear method, which is quick. The second kind has its first landmark moved."""
    sets = shapes(axes)[0] + np.random.default_rng(0).normal(0, 0.4, (12, 7, axes))
    sets[6:, 0, 0] += 6
    coords = {
        "landmark": list(NAMES),
        "kind": ("specimen", np.repeat(KINDS, 6)),
        "plot": ("specimen", np.tile([1, 2], 6)),
    }
    sets = xr.DataArray(sets, coords, ("specimen", "landmark", "axis"))
    links = [NAMES[:2], NAMES[1:3]]
    model = bw.population(sets, covariates="kind", groups="plot", links=links, **SCALES)
    return quiet_fit(model, "linear", draws=100)


def written(fit, folder):
    run = Run("<i>Title</i>", [fit], 1, [])
    write_results(run, folder)
    assert not [text for text in run.warnings if "left out" in text]
    return folder / "report.html"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    return written(study(3), tmp_path_factory.mktemp("report"))


def picture(page):
    return page.locator("canvas").evaluate(PICTURE)


def middle(page):
    page.locator("canvas").scroll_into_view_if_needed()
    box = page.locator("canvas").bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def written_on_canvas(page, action):
    """The place of each text that the viewer writes after `action`."""
    page.evaluate("""() => {
        const pen = document.querySelector("canvas").getContext("2d");
        window.texts = {};
        pen.fillText = (text, x, y) => { window.texts[text] = [x, y]; };
    }""")
    action()
    picture(page)
    return page.evaluate("window.texts")


def test_a_study_has_grids_scores_and_one_warning_about_fonts(report):
    page = report.read_text("utf-8")
    assert page.count("<img") == 5  # the average, two contrasts, the scores and the modes
    assert page.count("No installed font") == 1


def test_the_page_and_the_record_say_what_is_integrated_over(report):
    page, record = report.read_text("utf-8"), json.loads(report.with_name("run.json").read_text())
    assert record["integrated_over"] == ["shapes and warps", "effects", "poses"]
    assert "<li>Integrated over: shapes and warps, effects, poses.</li>" in page
    assert "<td>covariance between individuals</td><td>fixed</td>" in page


def test_the_scene_holds_the_fits_shapes(report):
    text = report.read_text("utf-8").split('"application/json">')[1].split("</script>")[0]
    scene, fit = json.loads(text), study(3)
    assert scene["links"] == [[0, 1], [1, 2]] and np.linalg.det(scene["facing"]) > 0
    average, contrast = scene["views"][:2]
    shown = np.reshape(average["base"], (7, 3))
    true = fit.posterior["average"].mean(("chain", "draw")).values
    scale = shown.std(0).sum() / true.std(0).sum()
    np.testing.assert_allclose(shown - shown.mean(0), scale * (true - true.mean(0)), atol=2)
    change = bw.contrast(fit, "kind").difference.mean(("chain", "draw")).values.ravel()
    moved = np.subtract(contrast["moved"], contrast["base"])
    np.testing.assert_allclose(moved, scale * contrast["slider"]["most"] * change, atol=2)
    assert 0 in contrast["marked"]


def test_dragging_turns_the_view_and_the_button_resets_it(visit, report):
    page = visit(report)
    before, (x, y) = picture(page), middle(page)
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 80, y + 30, steps=3)
    page.mouse.up()
    page.mouse.move(0, 0)
    assert picture(page) != before
    page.get_by_role("button", name="Reset view").click()
    assert picture(page) == before


def test_keys_turn_and_zoom(visit, report):
    page = visit(report)
    seen = [picture(page)]
    for key in ("ArrowRight", "ArrowUp", "+", "Home"):
        page.locator("canvas").press(key)
        seen.append(picture(page))
    assert len(set(seen)) == 4 and seen[-1] == seen[0]


def test_one_finger_turns_and_two_zoom_on_a_phone(visit, report):
    page = visit(report, has_touch=True, is_mobile=True, viewport={"width": 390, "height": 700})
    session, (x, y) = page.context.new_cdp_session(page), middle(page)

    def swipe(*moments):
        for kind, offsets in zip(("Start", "Move", "End"), (*moments, []), strict=True):
            fingers = [{"x": x + offset, "y": y} for offset in offsets]
            session.send(
                "Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": fingers}
            )

    before = written_on_canvas(page, lambda: page.locator("canvas").press("Home"))
    turned = written_on_canvas(page, lambda: swipe([0], [70]))
    zoomed = written_on_canvas(page, lambda: swipe([-60, 60], [-40, 40]))
    assert before["x"] != turned["x"] == zoomed["x"] and zoomed["5"] != turned["5"]
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_every_view_and_control_changes_the_picture(visit, report):
    page, seen = visit(report), []
    for index in range(page.locator("option").count()):
        page.select_option("select", index=index)
        seen.append(picture(page))
    page.locator("[type=range]").fill("-1")
    seen.append(picture(page))
    assert page.locator("output").inner_text() == "-1 sd"
    for name in ("links", "labels"):
        page.get_by_label(name, exact=True).uncheck()
        seen.append(picture(page))
    assert len(set(seen)) == len(seen) == 1 + 2 + 6 + 3


def test_hostile_names_stay_text(visit, report):
    page = visit(report)
    texts = written_on_canvas(page, lambda: page.select_option("select", index=1))
    assert set(NAMES[1:]) <= set(texts)
    assert page.locator("option").nth(1).text_content() == f"kind: {KINDS[1]} against {KINDS[0]}"
    assert page.locator("td", has_text=NAMES[0]).count()
    assert page.locator("b, i, img[src=x]").count() == 0 and page.locator("script").count() == 2


def test_the_policy_lets_no_other_script_run(browser, report, tmp_path):
    text = report.read_text("utf-8").replace("<footer>", "<script>ran = 1</script><footer>")
    (tmp_path / "altered.html").write_text(text, "utf-8")
    with browser.new_context(offline=True) as context:
        (page := context.new_page()).goto((tmp_path / "altered.html").as_uri())
        assert page.evaluate("window.ran") is None and page.locator("canvas").is_visible()


def test_static_pictures_remain_in_print_and_without_scripts(visit, report):
    printed = visit(report)
    printed.emulate_media(media="print")
    for page in (printed, visit(report, java_script_enabled=False)):
        assert page.locator("canvas").is_hidden() and page.locator("img").first.is_visible()


def test_a_pair_with_a_gap_shows_both_sets(visit, tmp_path):
    reference, target = shapes(3)
    target[2] = np.nan
    page = visit(
        written(quiet_fit(bw.first_splitting(reference, target, **SCALES), "map"), tmp_path)
    )
    assert page.locator("option").all_text_contents() == ["Reference and target"]
    texts = written_on_canvas(page, lambda: page.locator("canvas").press("Home"))
    assert set("1234567") <= set(texts)
    assert page.locator("[type=range]").is_hidden() and page.locator("[name=links]").is_hidden()


def test_a_2d_report_needs_no_script(visit, tmp_path):
    page = visit(written(study(2), tmp_path))
    assert page.locator("script").count() == 0
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 5
