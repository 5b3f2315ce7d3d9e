"""The worst item, and the loss of a site. Both start from the solvers of the total error, and use its bounds."""
