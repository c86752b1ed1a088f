"""Stage the notebooks in _proc/, and build _docs/ from them."""

import shutil
import sys

import nbformat
from sphinx.cmd.build import build_main

from docs.assets import write_katex, write_vega
from docs.execute import execute
from docs.navigation import NOTEBOOKS, ROOT, sidebar

STAGING, SITE = ROOT / "_proc" / "site", ROOT / "_docs"


def main() -> int:
    for folder in STAGING, SITE:
        shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(ROOT / "docs" / "static", STAGING / "static")
    shutil.copy(ROOT / "docs" / "conf.py", STAGING)
    write_katex(STAGING / "static")
    write_vega(STAGING / "static")
    for notebook, copy in execute().items():
        target = STAGING / notebook.relative_to(NOTEBOOKS)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(copy, target)
    for figure in NOTEBOOKS.rglob("*.svg"):
        shutil.copy(figure, STAGING / figure.relative_to(NOTEBOOKS))
    index = nbformat.read(STAGING / "index.ipynb", 4)
    index.cells.append(nbformat.v4.new_markdown_cell(sidebar(STAGING)))
    nbformat.write(index, STAGING / "index.ipynb")
    options = ["--quiet", "--fail-on-warning", "--jobs", "auto", "--doctree-dir", str(STAGING / ".doctrees")]
    status = build_main([*options, str(STAGING), str(SITE)])
    shutil.rmtree(ROOT / "jupyter_execute", ignore_errors=True)  # myst-nb's scratch folder
    print("The site has errors." if status else "Open _docs/index.html")
    return status


if __name__ == "__main__":
    sys.exit(main())
