"""The linear algebra of least squares: factors, refined solves and blocks of the covariance."""
