"""Ways to find a good layout."""
