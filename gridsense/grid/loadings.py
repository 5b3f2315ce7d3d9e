"""The currents that count against the branches' ratings."""

from typing import NamedTuple

import numpy as np

from gridsense.arrays import Complexes, Floats, Indices
from gridsense.grid.model import Grid

_CLEARLY_MORE = 1.001  # so that rounding does not choose between the ends of a branch


def rated_terminals(grid: Grid) -> Indices:
    """One terminal of each branch that has a rating."""
    terminals = grid.branch_terminals
    return terminals[ratings_at(grid, grid.node_count + terminals) > 0]


def ratings_at(grid: Grid, ports: Indices) -> Floats:
    """The rating at each of these ports of terminals, or 0. In per unit, a power at nominal voltage is a current."""
    by_terminal = np.r_[grid.terminals.ratings, np.zeros(len(grid.terminals.node))]
    return by_terminal[grid.ports.whole[ports] - grid.node_count]


class RatedCurrents(NamedTuple):
    """For each phase of each rated branch: the terminal that names the branch, the port that is read, its rating."""

    terminals: Indices
    ports: Indices
    ratings: Floats

    @classmethod
    def of(cls, grid: Grid) -> "RatedCurrents":
        """Each is read at the end where it is larger."""
        terminals = rated_terminals(grid)
        read_at = terminals
        if grid.ports.is_balanced:  # a feeder's transformer has its rating at its first winding only
            far = (terminals + grid.terminals.branch_count) % len(grid.terminals.node)
            currents = np.abs(grid.ports.current @ grid.voltage)[grid.node_count :]
            read_at = np.where(currents[far] > _CLEARLY_MORE * currents[terminals], far, terminals)
        branches, ports = grid.ports.among(grid.ports.wattmeters, grid.node_count + read_at)
        return cls(terminals[branches], ports, ratings_at(grid, ports))

    def loadings(self, grid: Grid, states: Complexes) -> Floats:
        """As shares of the ratings, in one state or in a column for each."""
        return (np.abs(grid.ports.currents_at(self.ports, states)).T / self.ratings).T
