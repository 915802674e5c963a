"""The report in Chromium: on a desk, a phone and paper, with scripts and without."""

import os
import shutil
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from benchmarks.common import one_call
from benchmarks.designs import documents, many_groups
from tests.pursuit.test_page import HOSTILE
from tests.support import customers, tickets

pytestmark = pytest.mark.integration


def with_churn(X):
    frame = pd.DataFrame(X).rename(columns=str)
    return frame.assign(churn=np.random.default_rng(1).random(len(frame)) < 0.3)


TABLES = {
    "one": lambda: np.random.default_rng(0).normal(size=(200, 3)),
    "three": lambda: with_churn(customers()[0]),
    "times": lambda: customers()[0].assign(
        churn=pd.date_range("2024", periods=600, freq="min", tz="Asia/Tokyo")
    ),
    "hostile": lambda: HOSTILE,
    "text": lambda: pd.DataFrame({"ticket": [f"{text} " * 6 for text in tickets(300)[0]]}),
    "sparse": lambda: documents(300, 200)[0],
    "many": lambda: with_churn(many_groups(3000, 20, 200, 0.3)[0]),
    "many in a plane": lambda: many_groups(4500, 2, 150, 0.01)[0],
}
COUNTS = {"one": [1], "many": range(190, 211), "many in a plane": range(130, 161)}
SCREENS = {"phone": ("screen", 320), "desk": ("screen", 1280), "paper": ("print", 700)}

# The box around each number of the picture, and the size of its font on the screen.
LABELS = """[...document.querySelectorAll('.picture text')].map(text => {
    const box = text.getBoundingClientRect();
    const size = parseFloat(getComputedStyle(text).fontSize) * text.getScreenCTM().a;
    return [text.textContent, box.left, box.top, box.right, box.bottom, size];
})"""

OVERFLOWING = """[...document.querySelectorAll('html, p, td, th, h3, .typical, .scrolls')]
    .filter(e => e.clientWidth && e.scrollWidth > e.clientWidth + 1).map(e => e.textContent)"""

# The dates, numbers and words of up to 20 letters that stand on more than one line.
BROKEN = r"""() => {
    const report = document.querySelector('.skppmem');
    const walker = document.createTreeWalker(report, NodeFilter.SHOW_TEXT);
    const words = /\d{4}-\d\d-\d\d|\d[\d,.]*|\b[a-z]{2,20}\b/gi;
    const broken = [];
    while (walker.nextNode()) {
        for (const word of walker.currentNode.data.matchAll(words)) {
            const range = new Range();
            range.setStart(walker.currentNode, word.index);
            range.setEnd(walker.currentNode, word.index + word[0].length);
            if (range.getClientRects().length > 1) broken.push(word[0]);
        }
    }
    return broken;
}"""


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        program = os.environ.get("CHROMIUM") or shutil.which("chromium")
        yield playwright.chromium.launch(executable_path=program, args=quiet)


@pytest.fixture(scope="module", params=TABLES)
def report(request, tmp_path_factory):
    """Return a report's address, and its number of groups."""
    X, path = TABLES[request.param](), tmp_path_factory.mktemp("report") / "report.html"
    weights = {"churn": 0} if "churn" in getattr(X, "columns", ()) else None
    fit = one_call().set_params(feature_weights=weights).fit(X)
    assert fit.n_clusters_ in COUNTS.get(request.param, range(3, 7))
    assert len(fit.to_html(X, path).encode()) < 1e6
    return path.as_uri(), fit.n_clusters_


@pytest.fixture
def page(browser, report):
    page, events = browser.new_page(), []
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(error))
    page.on("request", lambda request: events.append(request.url))
    page.goto(report[0])
    yield page
    page.close()
    assert events == [report[0]]


@pytest.mark.parametrize("screen", SCREENS)
def test_nothing_overlaps_overflows_or_breaks(page, report, screen):
    media, width = SCREENS[screen]
    page.emulate_media(media=media)
    page.set_viewport_size({"width": width, "height": 800})
    assert media == "print" or page.evaluate("document.body.scrollHeight") < 15_000
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    assert page.evaluate(OVERFLOWING) == []
    assert page.evaluate(BROKEN) == []

    labels = page.evaluate(LABELS)
    assert [int(label[0]) for label in labels] == list(range(report[1]) if report[1] > 1 else [])
    assert all(label[5] >= (6 if media == "print" else 9.9) for label in labels)
    for first, second in combinations(labels, 2):
        gaps = np.maximum(first[1:3], second[1:3]) - np.minimum(first[3:5], second[3:5])
        assert gaps.max() >= 0, (first, second)
    widths = page.eval_on_selector_all(".text", "all => all.map(e => e.parentNode.clientWidth)")
    assert screen != "phone" or all(each > 0.85 * width for each in widths)


@pytest.mark.parametrize("has_scripts", [True, False])
def test_the_picture_the_list_and_the_descriptions_lead_to_each_other(browser, report, has_scripts):
    address, n_groups = report
    page = browser.new_page(java_script_enabled=has_scripts)
    page.goto(address)
    links = page.eval_on_selector_all(
        "a", "all => all.map(a => [a.closest('[id]').id, a.getAttribute('href')])"
    )
    joined = {(*source.split("-")[:2], *target[1:].split("-")[:2]) for source, target in links}
    ways = [
        ("place", "group"),
        ("listed", "group"),
        ("listed", "place"),
        ("group", "place"),
        ("group", "listed"),
    ]
    numbers = list(map(str, range(n_groups))) if n_groups > 1 else []
    assert {(source, g, target, g) for g in numbers for source, target in ways} <= joined

    for g in numbers[:: max(n_groups // 3, 1)]:
        description = page.locator(f'[id^="group-{g}-"]')
        page.locator(f'[id^="place-{g}-"]').click()
        assert description.locator(".map").is_visible()
        assert 0 <= description.bounding_box()["y"] + 1 < page.viewport_size["height"]
        description.locator(".map").press("Enter")
        assert page.evaluate("document.activeElement.id").startswith(f"place-{g}-")
        page.keyboard.press("Enter")
        page.wait_for_url(f"**#group-{g}-*", timeout=5000)
    page.close()


def test_a_long_list_can_be_searched(page, report):
    if report[1] < 100:
        assert page.locator("input, details, script").count() == 0
        return
    rows = page.locator(".list tbody tr:visible")
    name = rows.nth(57).locator("a").first.inner_text()
    page.fill("input", "57")
    assert rows.count() == page.locator(".description:visible").count() == 1
    assert rows.inner_text().strip().startswith(name)
    page.fill("input", name.partition(": ")[2].upper())
    assert rows.count() < report[1] and name in " ".join(rows.all_inner_texts())
    page.fill("input", "no such word")
    assert rows.count() == 0
    page.locator('[id^="place-12-"]').click()
    assert page.locator('[id^="group-12-"]').is_visible()


def test_paper_has_every_description_and_no_half_empty_page(page, report):
    from pypdfium2 import PdfDocument

    sheets = PdfDocument(page.pdf(format="A4"))
    text = "".join(sheet.get_textpage().get_text_range() for sheet in sheets)
    assert text.count("Typical rows") == report[1]
    for sheet in list(sheets)[:-1]:
        has_ink = sheet.render(scale=0.3, grayscale=True).to_numpy().min(axis=1).ravel() < 230
        assert np.flatnonzero(has_ink)[-1] > 0.55 * len(has_ink)
