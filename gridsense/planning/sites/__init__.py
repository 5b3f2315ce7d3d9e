"""Stage 2: from lists of sites to meters."""
