"""The layout that the docs describe."""

import ast
import importlib.util
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = [
    {"compiled", "messages", "checks", "threads"},
    {"native"},
    {"data", "simulate", "datasets"},
    {"streams"},
    {"solver"},
    {"selection"},
    {"charts", "display"},
    {"chooser", "estimator", "faces"},
    {"integrative"},
    {"lasso", "subset", "ridge", "pacs", "boosting", "mcp", "pilots"},
    {"monte_carlo", "comparison", "selector", "reproduce"},
    {"explore"},
    {"report", "cli", "__main__", "__init__"},
]
METHODS = next(names for names in LAYERS if "lasso" in names)
MODULES = [file for file in sorted((ROOT / "penalpath").rglob("*.py")) if file.stem != "_modidx"]


def layer(name):
    return next(level for level, names in enumerate(LAYERS) if name in names)


@pytest.mark.parametrize("file", MODULES, ids=lambda file: str(file.relative_to(ROOT)))
def test_imports_point_down(file):
    parts = file.relative_to(ROOT).with_suffix("").parts
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            name = "." * node.level + (node.module or node.names[0].name)
            target = importlib.util.resolve_name(name, ".".join(parts[:-1])).split(".")
            if target[0] == "penalpath" and target[1] != parts[1]:
                assert layer(target[1]) <= layer(parts[1])
                assert not {target[1], parts[1]} <= METHODS or target[-1] in ("path", "pilots")


def test_the_navigation_lists_every_notebook():
    patterns = re.findall(r"nbs/[\w/]+\*?\.ipynb", (ROOT / "_quarto.yml").read_text())
    listed = [list(ROOT.glob(pattern)) for pattern in patterns]
    notebooks = {file for file in ROOT.glob("nbs/**/*.ipynb") if ".ipynb_checkpoints" not in file.parts}
    assert all(listed) and {file for files in listed for file in files} == notebooks


def test_links_between_pages_resolve():
    for page in [ROOT / "README.md", *ROOT.glob("nbs/**/[!.]*.ipynb")]:
        for link in re.findall(r"\]\(([\w./]+\.(?:ipynb|md))\)", page.read_text(encoding="utf-8")):
            assert (page.parent / link).exists() or ".ipynb_checkpoints" in page.parts, (page, link)


def test_the_readme_example_runs():
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S)[1], names)
    assert "bmi" in names["model"].summary().index
