"""The measurements that a grid has already: the user's readings, the built-in sets and the forecasts."""
