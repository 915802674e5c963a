"""The report says what the fit found, keeps the user's text as text, and fits any screen."""

import os
import re
import shutil
from html import unescape
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from benchmarks.common import one_call
from benchmarks.designs import documents, many_groups
from skppmem import plot
from tests.support import customers, tickets

FRAME = customers(300)[0]
HOSTILE = FRAME.rename(columns={"visits": "<b>", "basket": "$x^$", "age": "w" * 150}).replace(
    {"app": "<script>alert(1)</script>", "store": "$\\frac$", "web": '"&amp;'}
)
TABLES = {
    "one": lambda: np.random.default_rng(0).normal(size=(200, 3)),
    "three": lambda: HOSTILE,
    "text": lambda: pd.DataFrame({"ticket": tickets(300)[0]}),
    "sparse": lambda: documents(300, 200)[0],
    "many": lambda: many_groups(4500, 20, 300, 0.3)[0],
}


def tags_of(html):
    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(html)
    return tags


def test_the_page_has_the_clusters_and_their_exemplars(tmp_path):
    fit = one_call().fit(FRAME)
    html = fit.to_html(FRAME, tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text("utf-8") == html == html._repr_html_()
    text = unescape(re.sub("<[^>]*>", " ", html))
    for g in range(3):
        assert f"{g}: {fit.cluster_names_[g]}" in text
        assert f"{np.sum(fit.labels_ == g)} rows" in text
        assert fit.rules_[g].text in text
        assert FRAME.customer[fit.exemplars_[g][0]] in text
    assert "Ignored: an identifier" in text and "nothing to do with the other columns" in text
    assert "Typical rows" not in fit.to_html()
    with pytest.raises(ValueError, match="X has 10 rows, but the fit had 300"):
        fit.to_html(FRAME[:10])


def test_the_axes_mean_what_the_page_says():
    fit = one_call().fit(FRAME)
    right = re.search(r"Towards the right:</b> ([^.]*)", fit.to_html())[1]
    claims = re.findall(r"(high|low) (age|basket|visits)", right)
    assert claims
    for word, column in claims:
        assert (FRAME[column].corr(pd.Series(fit.embedding_[:, 0])) > 0) == (word == "high")


def test_the_users_text_stays_text_and_no_style_leaks():
    fit = one_call().fit(HOSTILE)
    html = fit.to_html(HOSTILE)
    assert "&lt;script&gt;alert(1)" in html and "&lt;b&gt;" in html and "$x^$" in html
    tags = tags_of(html)
    assert "script" not in dict(tags)
    assert [x["href"] for _, x in tags if x.keys() & {"href", "src"}] == ["data:,"]
    selectors = re.findall(
        r"(?:^|[{}]) *([^{}@\n]+)\{", re.search("<style>(.*)</style>", html, re.S)[1], re.M
    )
    assert all(
        part.strip().startswith(".skppmem") for each in selectors for part in each.split(",")
    )
    for draw in (plot.overview, plot.clusters, plot.projection):
        figure = np.ravel(draw(fit, HOSTILE))[0].figure.canvas.figure
        figure.canvas.draw()  # which raises on text that it takes for mathematics
        assert any(r"\$x^\$" in text.get_text() for text in figure.findobj(plt.Text))
        plt.close(figure)


def test_each_of_many_clusters_has_a_cell_in_the_heat_map_and_few_counts_are_drawn():
    rng, y = np.random.default_rng(0), np.arange(1500) % 50
    texts = [" ".join(f"w{g}x{i}" for i in rng.integers(5, size=6)) for g in y]
    colors = np.asarray(plot.profiles(one_call().fit(texts)).images[0].get_array())[:, :-1]
    assert colors.shape[1] == 50 and (colors.max(axis=0) > 2).all()
    counts = plot.selection(one_call().fit(customers(1000)[0])).get_xticklabels()
    assert 5 <= int(counts[-1].get_text()) <= 8
    plt.close("all")


@pytest.mark.integration
@pytest.mark.parametrize("name", TABLES)
def test_a_browser_shows_it_without_an_error_a_request_or_an_overflow(name, tmp_path):
    from playwright.sync_api import sync_playwright

    X, path = TABLES[name](), tmp_path / "report.html"
    assert len(one_call().fit(X).to_html(X, path).encode()) < 2e6
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        program = os.environ.get("CHROMIUM") or shutil.which("chromium")
        page = playwright.chromium.launch(executable_path=program, args=quiet).new_page()
        events = []
        page.on("console", lambda message: events.append(message.text))
        page.on("pageerror", lambda error: events.append(error))
        page.on("request", lambda request: events.append(request.url))
        page.goto(path.as_uri())
        for media, width in ("screen", 320), ("screen", 1280), ("print", 700):
            page.emulate_media(media=media)
            page.set_viewport_size({"width": width, "height": 800})
            boxes = "[...document.querySelectorAll('html, p, td, th, h3')]"
            wide = f"{boxes}.filter(e => e.scrollWidth > e.clientWidth + 1)"
            assert page.evaluate(f"{wide}.map(e => e.tagName)") == []
        assert events == [path.as_uri()]
