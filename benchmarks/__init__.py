"""Timings beside other libraries. Run them with `./run bench`."""
