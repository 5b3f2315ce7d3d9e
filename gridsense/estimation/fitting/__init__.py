"""The nonlinear estimate: its steps, its starts, many at once, and the tests of its fit."""
