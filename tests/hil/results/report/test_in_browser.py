"""The pages in headless Chromium."""

import struct
import zlib
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from hil import load_run
from hil.results.report import run_page, runs_page
from tests.hil.results.report.folders import STORED, made_up, setting_changed
from tests.support.browser import NARROW

pytest_plugins = ["tests.support.browser"]
pytestmark = pytest.mark.slow

NAME = '<script>alert("it\'s")</script><b>&amp;%{x}'
LINKED = "plots.filter(each => each.figure.is_linked)"
OVERLAPS = """() => [...document.querySelectorAll("section")].flatMap(section => {
  const parts = [...section.querySelectorAll(".tools, .infolayer > [class^=legend], .nsewdrag")];
  const boxes = parts.map(each => each.getBoundingClientRect());
  const meet = (a, b) => a.top + 2 < b.bottom && b.top + 2 < a.bottom;
  return boxes.some((a, n) => boxes.slice(0, n).some(b => meet(a, b))) ? [section.innerText] : [];
})"""


def show(page, text):
    path = Path("report.html").absolute()
    path.write_text(text, encoding="utf-8")
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-drawn]")
    return path.as_uri()


def settle(page):
    page.evaluate("Promise.all(plots.map(each => each.queue))")


def time_ranges(page):
    settle(page)
    return page.evaluate(f"{LINKED}.map(each => each.place.layout.xaxis.range)")


def saved(page, button):
    with page.expect_download() as download:
        page.locator("section").first.get_by_role("button", name=button).click()
    return download.value.path().read_bytes()


def test_a_report_opens_offline_and_its_plots_zoom_together_and_are_saved(page, seen):
    address = show(page, run_page.render(load_run(STORED)))
    assert seen.requests == [address]
    assert page.locator(".plot:has(.scatterlayer .js-line)").count() == 5
    assert page.evaluate(OVERLAPS) == []
    assert time_ranges(page) == [[0, 25]] * 3

    panel = page.locator(".nsewdrag").nth(1)
    panel.scroll_into_view_if_needed()
    box = panel.bounding_box()
    page.mouse.move(box["x"] + 0.2 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 50, steps=2)
    page.mouse.up()
    page.wait_for_function("plots.at(-1).ranges.xaxis")
    assert time_ranges(page) == [pytest.approx([5, 15], abs=0.1)] * 3

    marks = page.locator(".plot").first.locator("g.legend .traces", has_text="state change")
    marks.locator(".legendtoggle").click()
    page.wait_for_function("plots[0].place.layout.shapes.some(e => e.visible === 'legendonly')")
    page.get_by_label("speed").uncheck()
    svg = ElementTree.fromstring(saved(page, "SVG"))
    words = " ".join(svg.itertext())
    assert svg.get("width") == "183mm"
    assert [each in words for each in ("hottest node", "speed", "state change")] == [1, 0, 0]
    ticks = [each.findtext("*") for each in svg.iterfind(".//*[@class='xtick']")]
    assert {"6", "14"} <= set(ticks) <= set(map(str, range(5, 16)))

    page.locator("select").first.select_option("89")
    png = saved(page, "PNG")
    assert struct.unpack(">I", png[16:20])[0] == pytest.approx(89 / 25.4 * 600, abs=1)
    kind, per_metre, _, unit, crc = struct.unpack(">4sIIBI", png[37:54])
    assert (kind, unit, crc) == (b"pHYs", 1, zlib.crc32(png[37:50]))
    assert per_metre * 0.0254 == pytest.approx(600, abs=0.5)

    page.get_by_role("button", name="Zoom out").last.click()
    assert time_ranges(page) == [[0, 25]] * 3
    assert [each for each in seen.requests if not each.startswith("blob:")] == [address]
    assert seen.errors == []


def test_a_narrow_page_fits_and_shows_a_users_text_as_text(page, seen):
    (fault,), (met, _) = (load_run(STORED).summary[key] for key in ("faults", "requirements"))
    columns = {f"{NAME}_c": np.ones(500), "cabin_temp_c": np.ones(500), NAME: np.ones(500)}
    run = made_up(
        500,
        columns,
        [setting_changed(400, NAME)],
        faults=[fault | {"kind": "preview-wrong", "start_s": 100.125, "end_s": 200.125}],
        requirements=[met | {"name": NAME, "verdict": "fail"}],
    )
    run.summary["rig"] = NAME
    page.set_viewport_size(NARROW)
    show(page, run_page.render(run))
    assert page.title() == NAME
    assert page.locator("h1").text_content() == f"{NAME} pass"
    for labels in (".infolayer [class$=text]:not(.annotation-text)", ".annotation-text", "label"):
        assert any(NAME in each for each in page.locator(labels).all_text_contents())

    page.get_by_text("The rig's settings").click()
    too_wide = (
        "[...document.querySelectorAll('html, .table')].some(e => e.scrollWidth > e.clientWidth)"
    )
    page.wait_for_function(f"!{too_wide}")
    assert page.evaluate(OVERLAPS) == []
    page.get_by_role("cell", name="preview-wrong").click()
    assert time_ranges(page) == [[50.125, 250.125]] * 3
    assert seen.errors == []


def test_a_page_of_several_runs_shows_their_names_as_text(page, seen):
    runs = [made_up(30), made_up(40)]
    for number, (run, name) in enumerate(zip(runs, (NAME, "plain"), strict=True)):
        run.folder, run.summary["rig"] = Path(f"20260101-12000{number}-rig"), name
    address = show(page, runs_page.render(runs, [[], []]))
    shown = page.locator("section").first.locator(".legendtext").all_text_contents()
    assert shown == [NAME, "plain"]
    assert (seen.requests, seen.errors) == ([address], [])
