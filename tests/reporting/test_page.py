"""The page in a real browser."""

import io
import json
import shutil

import pytest

import sketchcs
from support.floods import capture, flooded

playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")

MARKUP = [
    "/<script>document.title='ran'</script>",
    "/'\"><img src=absent.png onerror=document.title='ran'>",
    "/</td></table><style>@import 'absent.css'</style>{{7*7}}&amp;",
    "/" + "long" * 200,
]
WIDTHS = [1280, 320]


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture(scope="module")
def of_markup():
    paths = [path for rank, path in enumerate([*MARKUP, "/\u202egpj.exe"]) for _ in range(12 - rank)]
    rows = (
        {"time": 1704067200 + at, "client": f"2001:db8:1234:5678:9abc:def0:1234:{at % 3}", "method": "GET"}
        | {"path": path, "status": 200, "bytes": 10**at % 7919}
        for at, path in enumerate(paths)
    )
    stream = io.BytesIO("".join(json.dumps(row) + "\n" for row in rows).encode())
    stream.name = "<title><img src=absent.png>.log"
    return sketchcs.report(stream)


@pytest.fixture(scope="module")
def of_flood():
    return sketchcs.report(capture(flooded(4000, syn=3000, scan=440)), capacity=1000)


@pytest.fixture
def visit(browser, tmp_path):
    """Open a report. Afterwards, the page must have asked for nothing and logged nothing."""
    path, requests, messages, pages = tmp_path / "report.html", [], [], []

    def opened(report, width, **settings):
        path.write_text(report.to_html(), encoding="utf-8")
        pages.append(page := browser.new_page(viewport={"width": width, "height": 900}, **settings))
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: messages.append(message.text))
        page.on("pageerror", messages.append)
        page.goto(path.as_uri())
        return page

    yield opened
    for page in pages:
        page.close()
    assert set(requests) == {path.as_uri()} and messages == []


def overflow(page):
    boxes = "[document.documentElement, ...document.querySelectorAll('.scroll')]"
    return page.evaluate(f"Math.max(...{boxes}.map(box => box.scrollWidth - box.clientWidth))")


@pytest.mark.parametrize("width", WIDTHS)
def test_markup_stays_text_and_the_page_fits(visit, of_markup, width):
    page = visit(of_markup, width)
    assert page.locator("#path bdi").all_text_contents() == [*MARKUP, r"/\u202egpj.exe"]
    assert page.title() == "Traffic report: <title><img src=absent.png>.log"
    assert [page.locator(tag).count() for tag in ("img", "script", "style")] == [0, 1, 1]
    assert overflow(page) == 0


@pytest.mark.parametrize("width", WIDTHS)
def test_estimates_are_marked_with_their_intervals(visit, of_flood, width):
    page, row = visit(of_flood, width), of_flood.to_dict()["lists"]["srcip_networks"]["top"][0]
    assert page.inner_text("#srcip_networks .badge") == "estimated"
    cell = page.inner_text("#srcip_networks tbody td:nth-child(3)")
    assert cell.split("\n") == [f"~{row['count']:,}", f"{row['low']:,} to {row['high']:,}"]
    assert page.inner_text("#proto .badge") == "exact" and "~" not in page.inner_text("#proto")
    assert overflow(page) == 0


def test_a_chart_shows_values_on_hover_focus_and_touch(visit, of_flood):
    counts = of_flood.to_dict()["traffic"]["counts"]
    page = visit(of_flood, 1280, has_touch=True)
    plot, value = page.locator(".pps .plot"), page.locator(".pps output")
    assert not value.is_visible()
    step = plot.bounding_box()["width"] / len(counts)
    plot.hover(position={"x": 150.5 * step, "y": 20})
    assert value.is_visible() and value.inner_text() == f"2024-01-01 00:02:30: {counts[150]} packets/s"
    plot.press("Home")
    plot.press("ArrowRight")
    assert value.inner_text() == f"2024-01-01 00:00:01: {counts[1]} packets/s"
    page.locator(".bps .plot").tap()
    assert page.locator(".bps output").is_visible() and page.inner_text(".bps output").endswith("bit/s")


def test_tables_sort_by_their_numbers(visit, of_markup):
    page, rows = visit(of_markup, 1280), of_markup.to_dict()["lists"]["path"]["top"]
    for is_falling in (True, False):
        page.click("#path th:has-text('bytes')")
        expected = sorted((row["bytes"] for row in rows), reverse=is_falling)
        assert page.locator("#path td:nth-child(4)").all_inner_texts() == [f"{size:,}" for size in expected]


def test_the_policy_stops_what_escaping_might_miss(browser, of_markup):
    page = browser.new_page()
    page.set_content(of_markup.to_html().replace("<main>", "<main><script>document.title='ran'</script>"))
    assert page.title() != "ran"
    assert page.evaluate("fetch('data:,').then(() => 'fetched', () => 'refused')") == "refused"
