"""Forecasts of series, and the structure of their errors."""
