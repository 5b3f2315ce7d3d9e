"""Meters, layouts and studies: turn a grid and a question into a placement problem."""
