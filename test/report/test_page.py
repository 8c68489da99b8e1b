"""The page in a real browser."""

import contextlib
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from support.made_up import SHAPE, campaign, descent, pair, spiral

from cbf_safety_filter import Moon, load_shape
from cbf_safety_filter.body.moon import with_moon
from cbf_safety_filter.body.shape import subdivide
from cbf_safety_filter.report.campaign_page import write_campaign_page
from cbf_safety_filter.report.page import write_flight_page
from cbf_safety_filter.rooms.enclosing import enclose
from cbf_safety_filter.sim.binary_judge import judge_of, with_moon_track
from cbf_safety_filter.studies.results import read_results

MARKUP = "</script><!--<img src=x onerror='window.ran=1'><a href='x'>&amp;</a>"
FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    # WebGL with no graphics card.
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
]
CRAFT = "document.getElementById('space').data.find(trace => trace.name === 'craft')"


@contextlib.contextmanager
def opened(file, width=1000, height=700):
    """The drawn page. On leaving, it must have logged no error and asked for nothing."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("no chromium on PATH")
    api = pytest.importorskip("playwright.sync_api")
    root = hasattr(os, "geteuid") and os.geteuid() == 0  # Chromium has no sandbox for root
    with api.sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=chromium, args=FLAGS, chromium_sandbox=not root
        )
        page = browser.new_page(viewport={"width": width, "height": height}, offline=True)
        page.set_default_timeout(200_000)
        errors, requests = [], []
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(file.as_uri())
        while not page.locator("#space[data-ready]").count() and not errors:
            page.wait_for_timeout(100)
        assert errors == []
        yield page
        assert errors == []
        assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [
            file.as_uri()
        ]
        browser.close()


def assert_stayed_text(page):
    assert page.evaluate("window.ran") is None
    assert page.locator("img, a").count() == 0
    assert MARKUP in page.locator("header").inner_text()
    assert MARKUP in page.locator("#settings").inner_text()


@pytest.mark.slow
def test_the_slider_moves_the_craft_a_site_is_drawn_and_names_stay_text(tmp_path):
    log = spiral(shape=MARKUP, **{MARKUP: 1})
    log = replace(log, mode=np.where(log.mode == "pass", MARKUP, log.mode))
    log = replace(log, funnel=descent().funnel)  # here, as each start of a browser is slow
    shape = replace(load_shape(SHAPE), name=MARKUP)
    write_flight_page(log, shape, tmp_path / "page.html", MARKUP, [MARKUP])
    with opened(tmp_path / "page.html") as page:

        def craft():
            return [page.evaluate(f"{CRAFT}.{axis}[0]") for axis in "xyz"]

        assert page.locator("#space canvas").count() > 0
        assert page.evaluate("element('space').data.at(-1).name") == "funnel"
        assert MARKUP in page.locator(".landing").text_content()
        assert page.locator("#chart0 .scatterlayer .trace").count() > 3
        assert craft() == pytest.approx(log.position[0], abs=0.01)
        page.locator("#slider").fill("400")
        page.locator("#readout", has_text="400 s").wait_for()
        assert craft() == pytest.approx(log.position[100], abs=0.01)

        page.evaluate("for (const id of ['closest', 'follow', 'near']) element(id).click()")
        page.locator("#readout", has_text="103.25 m").wait_for()
        assert craft() == pytest.approx(log.position[-1], abs=0.01)
        low, high = page.evaluate("element('charts').layout.yaxis.range")
        assert 85 < low < 100 < 103.25 < high < 160
        assert_stayed_text(page)
        assert MARKUP in page.locator("#charts").text_content()

        # From the end, Play starts again at the beginning.
        page.evaluate("element('play').click()")
        page.locator("#readout", has_not_text="103.25 m").wait_for()


@pytest.mark.slow
def test_a_campaign_is_drawn_with_its_worst_flight(tmp_path):
    results = read_results(campaign(tmp_path / "runs", [104, 99, 120, np.nan], ("hostile", MARKUP)))
    results.plan.settings["shape"] = MARKUP
    worst = spiral(20, lowest=0.0, outcome="impact"), load_shape(SHAPE)
    write_campaign_page(results, MARKUP, worst, tmp_path / "page.html")
    with opened(tmp_path / "page.html") as page:
        assert page.locator("h1").inner_text() == "Violations in 2 of 4 flights"
        assert page.evaluate("element('spread').data.at(-1).y") == [99, 104, 120]
        assert MARKUP in page.locator("#spread").text_content()
        assert_stayed_text(page)


def test_the_page_stays_light_for_a_fine_mesh_and_a_million_steps(tmp_path):
    log = spiral(1_000_000)
    log.closest[123_457] = 100.125
    write_flight_page(log, subdivide(load_shape(SHAPE), 3), tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text()
    assert len(text) < 8e6
    assert ",100.125," in text
    assert "of 327,680 plates" in text


@pytest.mark.slow
def test_a_moon_moves_with_the_slider_and_its_name_stays_text(tmp_path):
    moon = Moon(replace(load_shape("sphere:100"), name=MARKUP), 0.0, 8000.0, 3000.0)
    shape = with_moon(load_shape(SHAPE), moon)
    log = with_moon_track(spiral(), judge_of(shape, 0.0))
    write_flight_page(log, shape, tmp_path / "moon.html")
    trace = CRAFT.replace("craft", "moon")
    with opened(tmp_path / "moon.html") as page:
        page.click("#closest")
        y = log.moon_position[-1, 1]
        page.wait_for_function(f"Math.abs({trace}.y[0] - {y}) < 101")
        assert MARKUP in page.inner_text("body") and page.evaluate("window.ran") is None


@pytest.mark.slow
def test_a_room_with_no_body_and_every_craft_in_it_fit_a_tall_window(tmp_path):
    room, log = enclose(None, load_shape("box:8000,8000,8000")), pair(250, name=MARKUP)
    write_flight_page(log, room, tmp_path / "room.html")
    with opened(tmp_path / "room.html", 1000, 1800) as page:
        assert page.evaluate(f"{CRAFT.replace('craft', 'room')}.x.length") == 8
        page.click("#closest")
        page.locator("#readout", has_text="796 s").wait_for()
        ends = [craft.position[-1, 0] / 1000 for craft in log.fleet]
        assert page.evaluate(f"{CRAFT}.x") == pytest.approx(ends, abs=1e-4)
        assert MARKUP in page.inner_text(".wide") and page.evaluate("window.ran") is None
        # The camera fits the scene to the view's height.
        view = page.locator("#space canvas").first.bounding_box()
        assert 400 < view["height"] < view["width"]
