"""Limited-memory BFGS for a convex function with a barrier.

SciPy's version takes no preconditioner, and its line search gives up at an infinite value.
"""

from collections import deque
from collections.abc import Callable, Iterator

from gridsense.arrays import Floats

_MEMORY = 12

Function = Callable[[Floats], tuple[float, Floats] | None]
#: The last steps, each with the change that it made in the gradient, and the product of the two.
_History = deque[tuple[Floats, Floats, float]]


def _times_inverse_hessian(
    gradient: Floats, history: _History, scale: float, precondition: Callable[[Floats], Floats]
) -> Floats:
    """The gradient times the history's estimate of the inverse Hessian, by the two-loop recursion."""
    direction = gradient.copy()
    amounts = []
    for step, change, product in reversed(history):
        amounts.append(step @ direction / product)
        direction -= amounts[-1] * change
    direction = scale * precondition(direction)
    for (step, change, product), amount in zip(history, reversed(amounts), strict=True):
        direction += (amount - change @ direction / product) * step
    return direction


def descent_steps(function: Function, start: Floats, precondition: Callable[[Floats], Floats]) -> Iterator[Floats]:
    """Ever better points, until no step helps. `function` gives a value and a gradient, or None outside."""
    point = start
    here = function(start)
    history: _History = deque(maxlen=_MEMORY)
    scale = 0.1
    while here is not None:
        value, gradient = here
        direction = _times_inverse_hessian(gradient, history, scale, precondition)
        for _ in range(20):  # shorten the step until the value falls enough
            here = function(point - direction)
            if here is not None and here[0] < value - 1e-4 * (direction @ gradient):
                break
            direction *= 0.35
        else:
            return
        change = here[1] - gradient
        product = -float(direction @ change)
        if product > 0:
            history.append((-direction, change, product))
            scale = product / float(change @ precondition(change))
        point = point - direction
        yield point
