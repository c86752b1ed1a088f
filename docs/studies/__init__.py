"""What the pages of nbs/studies need to reproduce the papers. It is not part of the package."""
