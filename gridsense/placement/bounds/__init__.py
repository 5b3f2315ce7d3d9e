"""Ways to prove how good a layout can be."""
