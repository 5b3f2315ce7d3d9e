"""From lists of sites to meters."""
