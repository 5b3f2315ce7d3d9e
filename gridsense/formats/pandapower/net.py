"""A pandapower net as the source of a grid: balanced, or on request in three phases."""

from typing import Any

from gridsense.formats.pandapower.balanced import solve_balanced
from gridsense.formats.pandapower.branches import named_branches
from gridsense.formats.pandapower.controllers import Controllers
from gridsense.formats.pandapower.copied import CopiedNet
from gridsense.formats.pandapower.measurements import net_readings
from gridsense.formats.pandapower.profiles import simbench_profiles
from gridsense.grid.model import Grid, Source
from gridsense.grid.source import Change, NamedBranch, OwnProfiles, Reading


class PandapowerCase:
    """The `Source` of a balanced grid that is read from a pandapower net."""

    def __init__(self, net: Any, place: str, controllers: Controllers | None = None) -> None:
        self._copied = CopiedNet(net, place, controllers)
        self.branches = self._copied.branches

    def solve(self, name: str, change: Change) -> Grid:
        return solve_balanced(self._copied, name, change, self)

    def readings(self, name: str, with_unrated: bool = False) -> tuple[list[Reading], list[str]]:
        return net_readings(self._copied.net, self.branches, name, with_unrated)

    def named_branches(self) -> list[NamedBranch]:
        return named_branches(self._copied.net, self.branches)

    def own_profiles(self) -> OwnProfiles | None:
        return simbench_profiles(self._copied.net, self._copied.profiles)

    def in_three_phases(self, name: str) -> Source:
        # Imported late, so that a balanced study need not wait for the solver of unbalanced feeders.
        from gridsense.formats.pandapower.three_phase import ThreePhaseCase

        return ThreePhaseCase(self._copied, name)
