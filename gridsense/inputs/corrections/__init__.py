"""What `track` has found wrong in a case: the figures, their file, and the grid that they give."""
