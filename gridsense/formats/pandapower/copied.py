"""Our own copy of a user's net, from which the balanced and the three-phase case both start."""

import copy
from typing import Any

from gridsense.errors import counted
from gridsense.files.reading import foreign_reader
from gridsense.formats.pandapower.branches import NAME_COLUMNS, SWITCH_TABLES, branch_table
from gridsense.formats.pandapower.checks import check_net
from gridsense.formats.pandapower.controllers import Controllers, can_act, controllers_of
from gridsense.formats.pandapower.devices import scale_devices
from gridsense.formats.pandapower.files import empty_net, quiet_pandapower
from gridsense.formats.pandapower.taps import has_tap_changers
from gridsense.grid.branches import is_among
from gridsense.grid.parts import BranchEnd
from gridsense.grid.source import Change
from gridsense.notes import UnusedPart, explained

#: For a table of branches, what the `et` column of a switch at one of them holds.
_SWITCH_TYPES = {"line": "l", "trafo": "t", "trafo3w": "t3"}
_NOT_COPIED = ("profiles", "controller", "protection", "output_writer")


class CopiedNet:
    """A checked copy of a net, with its `profiles` and our table of its `branches`. It is never changed."""

    def __init__(self, net: Any, place: str, controllers: Controllers | None = None) -> None:
        with foreign_reader(place, "a pandapower net", "Check it with pandapower.diagnostic."), quiet_pandapower():
            own = {key: value for key, value in net.items() if key not in _NOT_COPIED and not key.startswith("_")}
            self.net = copy.deepcopy(empty_net())
            self.net.update({key: copy.deepcopy(value) for key, value in own.items()})
            # Only Newton's method leaves its matrices behind, and any method has the same solution.
            self.net.get("user_pf_options", {}).pop("algorithm", None)
            self.profiles = copy.deepcopy(net.get("profiles"))
            check_net(self.net, place)
            self.branches = branch_table(self.net)
            taps, others = controllers or controllers_of(net.get("controller"))
            acting = {(own.table, own.element): own for own in reversed(taps) if can_act(self.net, own)}
        #: The first of each transformer that has any.
        self.tap_controllers = list(reversed(acting.values()))
        self._unused_controllers = others + len(taps) - len(acting)

    def controller_notes(self) -> list[str]:
        count = self._unused_controllers
        text = (
            f"Not modelled: {counted(count, 'controller')} of the net, whose taps and set points stay as they are "
            "saved. Only a DiscreteTapControl or a ContinuousTapControl acts, on a transformer whose taps have a "
            "range and a tap_changer_type."
        )
        return [explained(text, UnusedPart("table", "controller", count))] if count else []

    def frozen_controls(self, change: Change) -> str:
        """The controls that would act at this operating point, but stay as they are saved; "" if none."""
        if self._unused_controllers:
            return "other controllers" if self.tap_controllers else "controllers"
        if change != Change() and has_tap_changers(self.net) and not self.tap_controllers:
            return "taps"
        return ""

    def changed(self, change: Change) -> Any:
        """A further copy of the net, with the change made."""
        net = copy.deepcopy(self.net)
        scale_devices(net, change)
        self._switch(net, change.closings, is_closed=True)
        self._switch(net, change.outages, is_closed=False)
        return net

    def _switch(self, net: Any, ends: tuple[BranchEnd, ...], is_closed: bool) -> None:
        """Close or open the named branches. To close one also closes the switches at its ends."""
        names = [self.branches[column].to_numpy() for column in NAME_COLUMNS]
        named = self.branches.loc[is_among(ends, *names), ["table", "element"]]
        for table, element in named.itertuples(index=False):
            if table in SWITCH_TABLES:
                net.switch.loc[element, "closed"] = is_closed
                continue
            net[table].loc[element, "in_service"] = is_closed
            if is_closed:
                at_its_ends = (net.switch["et"] == _SWITCH_TYPES.get(table)) & (net.switch["element"] == element)
                net.switch.loc[at_its_ends, "closed"] = True
