"""New meters: their kinds, their places and what they read."""
