"""Builds the site from the notebooks in nbs/: ./run docs."""
