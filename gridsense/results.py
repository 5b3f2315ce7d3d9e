"""The objects that the studies return: an outcome's figures, with the ways to show and to save them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

from gridsense import outcomes
from gridsense.files.suffixes import LAYOUT_SUFFIXES, MAP_SUFFIXES, PICTURE_SUFFIXES, REPORT_SUFFIXES, TABLE_SUFFIXES
from gridsense.files.tracking import PathLike
from gridsense.files.writing import check_destination, check_not_an_input, write_atomically
from gridsense.question.python_terms import in_python_terms
from gridsense.report import records, table_files, verdicts
from gridsense.threads import one_thread

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_Net = TypeVar("_Net", bound=Mapping[str, object])

_PLACE_COLUMNS = ("bus_name", "to_bus_name", "x", "y")


class Result(outcomes.Outcome):
    """What every result can do. Drawing and HTML are imported on first use, as they are slow to load."""

    _suffixes: ClassVar[tuple[str, ...]] = (*LAYOUT_SUFFIXES, *PICTURE_SUFFIXES)

    @classmethod
    def _of(cls, outcome: outcomes.Outcome) -> Self:
        return cls(**vars(outcome))

    @property
    def notes(self) -> list[str]:
        """Any reason not to act on the answer, then what was left out or assumed on the way."""
        return list(map(str, verdicts.notes(self)))

    def to_dict(self) -> dict[str, object]:
        """The object that the command prints with --json."""
        return records.as_record(self)

    def to_text(self, verbose: bool = False) -> str:
        """What the command prints, with its notes. `verbose` leaves nothing out."""
        from gridsense.report.terminal import as_text

        notes = [f"Note: {note}" for note in self.context.notes]
        return "\n".join([as_text(self, verbose), *notes])

    def to_frame(self, table: str | None = None) -> "pd.DataFrame":
        """The main table as a new data frame, or the `table` of this name."""
        import pandas as pd

        return pd.DataFrame(table_files.table_rows(self, table))

    def plot(self, ax: "Axes | Sequence[Axes] | None" = None, kind: str | None = None) -> "Axes":
        """Draw on `ax`, or on a new pyplot figure, and return the (last) axes.

        `kind` is "diagram", "profile", "change", "voltage", "loading", "curve", "errors" or "budget", as far as the
        result has them. A diagram has a panel for before and one for each layout; given fewer axes, it draws the last.
        """
        from gridsense.report.plots import draw

        def new_figure(**options: Any) -> Any:
            from matplotlib import pyplot

            return pyplot.figure(**options)

        with one_thread():
            return draw(self, kind, ax, new_figure)

    def save(self, path: PathLike, table: str | None = None, kind: str | None = None) -> None:
        """Write the file that the suffix names, whole or not at all, and never over a file that the study read.

        Every result has a picture (.png, .svg, .pdf), whose `kind` is as in `plot`. A placement and a cover are
        layouts (.json, .csv, .xlsx); any other result is written there as its JSON or its tables, or as the one
        `table` named. A placement, a comparison and a rollout have a report (.html). A placement, a cover and a
        rollout have a map (.geojson), where the grid has longitudes and latitudes.
        """
        suffixes = self._suffixes if kind is None else PICTURE_SUFFIXES
        suffix = check_destination(path, suffixes if table is None else TABLE_SUFFIXES)
        check_not_an_input(path, self.context.input_files, f"Saving to {path}")
        with one_thread():
            write_atomically(path, self._file_bytes(suffix, table, kind))

    def _file_bytes(self, suffix: str, table: str | None, kind: str | None) -> bytes:
        if suffix in PICTURE_SUFFIXES:
            from gridsense.report.plots import picture_bytes

            return picture_bytes(self, kind, suffix[1:])
        if suffix in MAP_SUFFIXES:
            from gridsense.report.map_files import geojson_bytes

            assert isinstance(self, Placement | Cover | Rollout)
            return geojson_bytes(self)
        if suffix in LAYOUT_SUFFIXES and isinstance(self, Placement | Cover):
            from gridsense.report.layout_files import layout_bytes

            return layout_bytes(self, suffix)
        if suffix in TABLE_SUFFIXES:
            return table_files.table_bytes(self, suffix, table)
        if suffix == ".json":
            return (records.json_text(self.to_dict()) + "\n").encode()
        from gridsense.report.pages import report_html

        assert isinstance(self, Placement | Comparison | Rollout)
        return report_html(self).encode(errors="replace")

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        from gridsense.report.pages import notebook_html

        with one_thread():
            return notebook_html(self)


class Placement(outcomes.PlacementOutcome, Result):
    """The chosen meters in the order to install them, with the bound that certifies them."""

    _suffixes = (*LAYOUT_SUFFIXES, *MAP_SUFFIXES, *REPORT_SUFFIXES, *PICTURE_SUFFIXES)

    def add_to_net(self, net: _Net) -> _Net:
        """A copy of a pandapower net with these meters added to `net.measurement`."""
        from gridsense.studies.export import net_with_meters

        with in_python_terms():
            return net_with_meters(net, self.meters, self.context)


class Sweep(outcomes.SweepOutcome, Result):
    """The error against the number of meters or the budget, for each solver, with the proved floor."""


class Comparison(outcomes.ComparisonOutcome, Result):
    """Layouts side by side, in the order given."""

    _suffixes = (*LAYOUT_SUFFIXES, *REPORT_SUFFIXES, *PICTURE_SUFFIXES)


class Score(outcomes.ScoreOutcome, Result):
    """The error that one layout leaves, in all and at each bus."""


class Estimate(outcomes.EstimateOutcome, Result):
    """Every bus's voltage and its standard deviation, with the checks on the readings."""

    def to_frame(self, table: str | None = None, places: bool = False) -> "pd.DataFrame":
        """The table "buses", "injections", "flows", "readings" or "parameters", as a new data frame.

        With `places` it has the buses' names and coordinates, as the saved tables have.
        """
        frame = super().to_frame(table)
        return frame if places else frame.drop(columns=list(_PLACE_COLUMNS), errors="ignore")

    def covariance(self, buses: Sequence[int | str] | None = None, angles: bool = False) -> "pd.DataFrame":
        """The covariance of the voltage magnitudes in pu², labelled by bus.

        With `angles` it is that of magnitudes and angles (in degrees), labelled ("vm_pu", bus) and ("va_degree", bus).
        In an unbalanced grid the phase follows the bus.
        """
        import pandas as pd

        assert self.context.grid is not None
        grid = self.context.grid
        buses = grid.buses if buses is None else list(map(grid.bus, buses))
        owners, ports = grid.ports.among(grid.ports.voltmeters, [grid.node(bus) for bus in buses])
        levels: list[list[Any]] = [[buses[owner] for owner in owners]]
        if not grid.ports.is_balanced:
            levels.append(list(grid.ports.phases_of(ports)))
        if angles:
            quantities = ["vm_pu"] * len(ports) + ["va_degree"] * len(ports)
            levels = [quantities, *(level + level for level in levels)]
        labels = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]
        return pd.DataFrame(self.uncertainty.covariance(buses, angles), labels, labels)


class Validation(outcomes.ValidationOutcome, Result):
    """The predicted error beside the simulated one."""


class Cover(outcomes.CoverOutcome, Result):
    """The fewest PMUs that see every bus."""

    _suffixes = (*LAYOUT_SUFFIXES, *MAP_SUFFIXES, *PICTURE_SUFFIXES)


class Rollout(outcomes.RolloutOutcome, Result):
    """The grids in the order to equip them, each with its meters, and the floor that certifies the plan."""

    _suffixes = (*LAYOUT_SUFFIXES, *MAP_SUFFIXES, *REPORT_SUFFIXES, *PICTURE_SUFFIXES)
