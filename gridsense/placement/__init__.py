"""The placement problem, its solvers and its bounds. Nothing here knows of grids."""
