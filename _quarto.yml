project:
  type: website
  output-dir: _docs
  render:
    - nbs/**/*.ipynb

website:
  title: penalpath
  sidebar:
    contents:
      - nbs/index.ipynb
      - section: Guide
        contents:
          - nbs/guide/gamma_lasso.ipynb
          - nbs/guide/subsets.ipynb
          - nbs/guide/ridge.ipynb
          - nbs/guide/pacs.ipynb
          - nbs/guide/boosting.ipynb
          - nbs/guide/rivals.ipynb
          - nbs/guide/compare.ipynb
          - nbs/guide/files.ipynb
          - nbs/guide/data.ipynb
          - nbs/guide/selection.ipynb
          - nbs/guide/benchmarks.ipynb
          - nbs/guide/contributing.ipynb
      - section: Source
        contents:
          - nbs/api/package.ipynb
          - nbs/api/chooser.ipynb
          - nbs/api/estimator.ipynb
          - nbs/api/faces.ipynb
          - nbs/api/charts.ipynb
          - nbs/api/display.ipynb
          - nbs/api/messages.ipynb
          - nbs/api/compiled.ipynb
          - nbs/api/monte_carlo.ipynb
          - nbs/api/simulate.ipynb
          - nbs/api/datasets.ipynb
          - nbs/api/pilots.ipynb
          - nbs/api/report.ipynb
          - nbs/api/cli.ipynb
          - nbs/api/main.ipynb
          - section: Data
            contents: nbs/api/data/*.ipynb
          - section: Files
            contents: nbs/api/data/tables/*.ipynb
          - section: Selection
            contents: nbs/api/selection/*.ipynb
          - section: Gamma lasso
            contents: nbs/api/lasso/*.ipynb
          - section: Subset selection
            contents: nbs/api/subset/*.ipynb
          - section: Ridge
            contents: nbs/api/ridge/*.ipynb
          - section: PACS
            contents: nbs/api/pacs/*.ipynb
          - section: Several studies
            contents: nbs/api/integrative/*.ipynb
          - section: Boosting
            contents: nbs/api/boosting/*.ipynb
          - section: MCP
            contents: nbs/api/mcp/*.ipynb
          - section: Comparison
            contents: nbs/api/comparison/*.ipynb
