"""Readers for what a planner gives beside the case."""
