"""Unbalanced feeders: from their elements, conductor by conductor, to a solved `Grid`."""
