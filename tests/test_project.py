"""The layout that the docs describe."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

from penalpath.solver.families.registry import FAMILIES

ROOT = Path(__file__).parents[1]
LAYERS = [
    {"utils"},
    {"data", "simulate", "datasets"},
    {"io"},
    {"distributed"},
    {"solver"},
    {"selection"},
    {"base"},
    {"integrative"},
    {"lasso", "subset", "ridge", "pacs", "boosting", "mcp", "additive", "initial_estimates"},
    {"comparison", "inference"},
    {"explore"},
    {"cli", "__main__", "__init__"},
]
METHODS = next(names for names in LAYERS if "lasso" in names)
PATH_MODULES = {"path", "streamed", "settings"}  # a method's path functions, and their argument
MODULES = [file for file in sorted((ROOT / "penalpath").rglob("*.py")) if file.stem != "_modidx"]


def layer(name):
    return next(level for level, names in enumerate(LAYERS) if name in names)


def imported_modules(file):
    """The package's own modules that `file` imports from, each as its parts below the package."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, "the export has only absolute imports"
            if node.module == "penalpath":
                yield from ([alias.name] for alias in node.names)
            elif node.module.startswith("penalpath."):
                yield node.module.split(".")[1:]


@pytest.mark.parametrize("file", MODULES, ids=lambda file: str(file.relative_to(ROOT)))
def test_imports_point_down(file):
    own = file.relative_to(ROOT).with_suffix("").parts[1]
    for target in imported_modules(file):
        if target[0] != own:
            assert layer(target[0]) <= layer(own)
            assert not {target[0], own} <= METHODS or target[-1] in PATH_MODULES or target[0] == "initial_estimates"


def nodes(files, kind):
    trees = ((file, ast.parse(file.read_text(encoding="utf-8"))) for file in files)
    return [(file, node) for file, tree in trees for node in ast.walk(tree) if isinstance(node, kind)]


def test_no_two_classes_share_a_name():
    counts = Counter(node.name for _, node in nodes(MODULES, ast.ClassDef))
    assert not [name for name, count in counts.items() if count > 1]


def test_no_code_tests_a_family_by_its_name():
    files = [file for file in MODULES if file.stem != "compatibility"]
    for file, node in nodes(files, (ast.Compare, ast.Subscript)):
        constants = {part.value for part in ast.walk(node) if isinstance(part, ast.Constant)}
        assert not (constants & set(FAMILIES) and re.search("famil|name", ast.unparse(node), re.IGNORECASE)), file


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
