"""Inputs that differ in their last bits, as another processor's rounding would make them."""

import numpy as np

#: Set while a test that is marked `delicate` runs.
seed = None


def perturbed(values):
    """The values, each moved by up to four units in its last place. A symmetric matrix stays so."""
    if seed is None:
        return values
    units = np.random.default_rng(seed).integers(-2, 3, (2, *values.shape))
    is_symmetric = values.ndim == 2 and np.array_equal(values, values.T)
    moves = units[0] + (units[0].T if is_symmetric else units[1])
    return values * (1 + moves * np.finfo(float).eps)
