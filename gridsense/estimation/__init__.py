"""Measurements, weighted least squares, observability and the covariance of the estimate."""
