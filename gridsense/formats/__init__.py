"""A folder for each format of case. Each has a `Reader`, which `load.py` lists."""
