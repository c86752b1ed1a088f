"""The built site, opened from disk."""

import re
from html.parser import HTMLParser
from urllib.parse import unquote, urlsplit

import pytest

import penalpath
from docs.navigation import NOTEBOOKS, ROOT, notebooks
from tests.browser.conftest import changes

SITE = ROOT / "_docs"
PAGES = [SITE / notebook.relative_to(NOTEBOOKS).with_suffix(".html") for notebook in notebooks()]
SURVEY = """() => {
    const count = (selector) => document.querySelectorAll(selector).length;
    const copy = document.querySelector("article").cloneNode(true);
    copy.querySelectorAll("pre, code, script, .cell_output, .katex").forEach((node) => node.remove());
    return [...["div.chart", "article .math", "article .math .katex", ".katex-error"].map(count), copy.textContent];
}"""


class Links(HTMLParser):
    def __init__(self, file):
        super().__init__()
        self.ids, self.targets = set(), set()
        self.feed(file.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        found = dict(attributes)
        self.ids.add(found.get("id"))
        self.targets |= {found.get("href"), found.get("src")} - {None}


def test_every_link_leads_somewhere():
    files = {file: Links(file) for file in SITE.rglob("*.html") if "_static" not in file.parts}
    assert set(PAGES) <= set(files)
    for file, links in files.items():
        for link in map(urlsplit, links.targets):
            if not link.scheme:
                target = (file.parent / unquote(link.path)).resolve() if link.path else file
                assert target.is_file() and (not link.fragment or link.fragment in files[target].ids), (file, link)


@pytest.mark.parametrize("third", range(3))
def test_every_page_draws_its_charts_and_formulas(page, third):
    formulas = charts = 0
    for file in PAGES[third::3]:
        page.goto(file.as_uri())
        holders, maths, drawn, errors, prose = page.evaluate(SURVEY)
        if holders:
            page.wait_for_function(f"document.querySelectorAll('div.chart svg.marks').length == {holders}")
        assert drawn == maths and not errors and not re.search(r"\$|\\[a-z]{3}|\]\(", prose), file
        assert not page.problems and str(ROOT) not in file.read_text(encoding="utf-8"), file
        formulas, charts = formulas + maths, charts + holders
    assert formulas > 33 and charts > 6


def test_the_reference_has_every_public_name():
    anchors = {name for file in SITE.glob("reference/*.html") for name in Links(file).ids if name}
    for name in [*penalpath.__all__, *(f"explore.{name}" for name in penalpath.explore.__all__)]:
        assert any(f"{anchor}.".startswith(f"penalpath.{name}.") for anchor in anchors), name


@pytest.mark.parametrize("name", ["paths", "degrees_of_freedom", "similarity", "ridge", "groups"])
def test_every_control_responds_with_no_kernel(page, name):
    page.goto((SITE / "explore" / f"{name}.html").as_uri())
    page.wait_for_selector("svg.marks")
    controls = page.locator(".vega-bind").all()
    assert len(controls) >= 3
    for control in reversed(controls):  # the design comes last, since an orthogonal one ignores the correlation
        if (slider := control.locator("input[type=range]")).count():
            changes(page, lambda: slider.press("ArrowLeft"))
        elif (menu := control.locator("select")).count():
            changes(page, lambda: menu.select_option(index=int(menu.evaluate("e => e.selectedIndex") == 0)))
        else:
            changes(page, control.locator("input:not(:checked)").first.click)
    assert not page.problems
