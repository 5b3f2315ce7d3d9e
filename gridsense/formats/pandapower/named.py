"""The example networks that come with pandapower, by the names of the functions that make them."""

import inspect
import random
from collections.abc import Callable
from functools import cache
from typing import Any

import pandapower.networks

from gridsense.files.reading import foreign_reader
from gridsense.formats.pandapower.files import quiet_pandapower


def _makes_a_net_unaided(function: object) -> bool:
    if not inspect.isfunction(function) or not function.__module__.startswith("pandapower.networks."):
        return False
    parameters = inspect.signature(function).parameters.values()
    return all(item.default is not item.empty or item.kind is item.VAR_KEYWORD for item in parameters)


@cache
def net_makers() -> dict[str, Callable[[], Any]]:
    """The functions that need no argument, by their names in lower case. A CIGRE net also goes by `cigre_mv`."""
    makers = {}
    for name, function in vars(pandapower.networks).items():
        if not name.startswith("_") and _makes_a_net_unaided(function):
            makers[name.lower()] = function
            makers[name.lower().removeprefix("create_").replace("_network_", "_")] = function
    return makers


def named_net(name: str) -> Any:
    """The net of this name, or None. Some nets draw their cables at random, so every one gets the same seed."""
    make = net_makers().get(name.lower())
    if make is None:
        return None
    callers_state = random.getstate()
    random.seed(0)
    try:
        with foreign_reader(name, "one of pandapower's networks", "Make it in Python."), quiet_pandapower():
            net = make()
    finally:
        random.setstate(callers_state)
    return net if isinstance(net, pandapower.pandapowerNet) else None
