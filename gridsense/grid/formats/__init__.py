"""A folder for each format of case. Each has a `Reader`, which `grid/load.py` lists."""
