"""The objects that the studies return: an outcome's figures, with the ways to show and to save them.

Drawing and HTML are imported on first use, as they are slow to load.
"""

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

from gridsense import outcomes
from gridsense.files.suffixes import (
    LAYOUT_SUFFIXES,
    MAP_SUFFIXES,
    PICTURE_SUFFIXES,
    REPORT_SUFFIXES,
    SERIES_SUFFIXES,
    TABLE_SUFFIXES,
)
from gridsense.files.tracking import PathLike
from gridsense.files.writing import Content, check_destination, check_not_an_input, write_atomically
from gridsense.question.spelling import in_python_terms
from gridsense.report import records, table_files, verdicts
from gridsense.threads import one_thread

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from gridsense.studies.site_estimates import SiteEstimates

_Net = TypeVar("_Net", bound=Mapping[str, object])

_ATTRIBUTE = re.compile(r"(?m)^ +([a-z_]+): ")
_PLACE_COLUMNS = ("bus_name", "to_bus_name", "x", "y")


class Result(outcomes.Outcome):
    """What every result can do. It prints as the command does, and shows as tables in Jupyter.

    Attributes:
        notes: Any reason not to act on the answer, then what was left out or assumed on the way. Read them.

    Examples:
        >>> result = gs.place("ieee14", m=2)
        >>> result.to_text().splitlines()[0]
        'Place 2 meters, at buses 8, 10.'
        >>> result.to_dict()["buses"], result.to_frame()["bus"].tolist()
        ([8, 10], [8, 10])
    """

    _suffixes: ClassVar[tuple[str, ...]] = (*LAYOUT_SUFFIXES, *PICTURE_SUFFIXES)

    @classmethod
    def _of(cls, outcome: outcomes.Outcome) -> Self:
        return cls(**vars(outcome))

    def __dir__(self) -> list[str]:
        """Only the public face: the methods of this file, and the attributes that the docstrings list."""
        classes = [own for own in type(self).__mro__ if own.__module__ == __name__]
        methods = [name for own in classes for name in vars(own) if not name.startswith("_")]
        return sorted({*methods, *(name for own in classes for name in _ATTRIBUTE.findall(own.__doc__ or ""))})

    @property
    def notes(self) -> list[str]:
        return list(map(str, verdicts.notes(self)))

    def to_dict(self) -> dict[str, object]:
        """The object that the command prints with `--json`, in built-in types only."""
        return records.as_record(self)

    def to_text(self, verbose: bool = False) -> str:
        """What the command prints, with its notes.

        Args:
            verbose: Give every table and verdict, as the report has them.
        """
        from gridsense.report.terminal import as_text

        notes = [f"Note: {note}" for note in self.context.notes]
        return "\n".join([as_text(self, verbose), *notes])

    def to_frame(self, table: str | None = None) -> "pd.DataFrame":
        """The result's main table, as a new data frame.

        Args:
            table: Another table. A rollout has "grids", "meters", "failed" and "curve".
        """
        import pandas as pd

        return pd.DataFrame(table_files.table_rows(self, table))

    def plot(self, ax: "Axes | Sequence[Axes] | None" = None, kind: str | None = None) -> "Axes":
        """Draw a picture of the result.

        Args:
            ax: Matplotlib axes; by default those of a new figure. A diagram has a panel for before and one for each
                layout. Given fewer axes, it draws the last panels.
            kind: "diagram", "profile", "change", "voltage", "loading", "curve", "errors", "budget", "back_test" or
                "residuals", as far as the result has them.

        Returns:
            The last axes that were drawn on.
        """
        from gridsense.report.plots import draw

        def new_figure(**options: Any) -> Any:
            from matplotlib import pyplot

            return pyplot.figure(**options)

        with one_thread():
            return draw(self, kind, ax, new_figure)

    def save(self, path: PathLike, table: str | None = None, kind: str | None = None) -> None:
        """Write the file that the suffix names, whole or not at all, and never over a file that the study read.

        Every result has a picture (.png, .svg, .pdf). A placement and a cover are layouts (.json, .csv, .xlsx); any
        other result is written there as its JSON or its tables. A placement, a comparison and a rollout have a report
        (.html). A placement, a cover and a rollout have a map (.geojson), where the grid has longitudes and latitudes.

        Args:
            path: The file.
            table: The one table to write, as in `to_frame`.
            kind: The picture to draw, as in `plot`.
        """
        suffixes = self._suffixes if kind is None else PICTURE_SUFFIXES
        of_tables = (*TABLE_SUFFIXES, *(own for own in SERIES_SUFFIXES if own in suffixes))
        suffix = check_destination(path, suffixes if table is None else of_tables)
        check_not_an_input(path, self.context.input_files, f"Saving to {path}")
        with one_thread():
            write_atomically(path, self._file_bytes(suffix, table, kind))

    def _file_bytes(self, suffix: str, table: str | None, kind: str | None) -> Content:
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

        assert isinstance(self, Placement | Comparison | Rollout | Track)
        return report_html(self).encode(errors="replace")

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        from gridsense.report.notebook import notebook_html

        with one_thread():
            return notebook_html(self)


class LayoutResult(outcomes.LayoutOutcome, Result):
    """What a `Placement` and a `Score` can also do."""

    def estimate(self, readings: object, mean: object = None) -> "SiteEstimates":
        """Estimate every site from the sensors' readings. It is for a covariance or a history, and uses no filter.

        Args:
            readings: One for each of `meters`, in the data's unit: a list in order, or a dict or series by site.
                For many times, give an array or a data frame with a row for each. NaN is a reading that did not come.
                Where a site has two sensors, every label is "device:site".
            mean: Every site's mean. By default it is the history's, and for a covariance 0.

        Returns:
            A named tuple of the `values` and their standard `deviations`: series, or data frames for many times.

        Examples:
            >>> layout = gs.place(np.array([[4.0, 2.0], [2.0, 2.0]]), m=1, sigma=0)
            >>> values, deviations = layout.estimate([6.0])
            >>> values.round(6).tolist(), deviations.round(6).tolist()
            ([6.0, 3.0], [0.0, 1.0])
        """
        from gridsense.studies.site_estimates import estimate_sites

        with in_python_terms(), one_thread():
            return estimate_sites(self.context.prior, self.meters, readings, mean)


class Placement(outcomes.PlacementOutcome, LayoutResult):
    """The chosen meters in the order to install them, with the bound that certifies them.

    Attributes:
        buses: The bus of each meter, or with no grid its site.
        meters: Named tuples with `device`, `kind`, `sigma`, `cost`, `bus`, `to_bus` and `circuit`.
        cost: Of all the meters. It is None without prices.
        rms_before: The RMS error with no new meter: in % of nominal for voltages, and else in the target's unit.
        rms_after: The same with these meters.
        objective_after: The objective with them, in the same unit. One of your own is as you return it.
        efficacy: The weighted sum of the variances that they remove, in pu², in rad², or in the data's unit squared.
        prior_error: That sum with no new meter.
        posterior_error: What is left of it.
        error_budget: A named tuple of the shares of the squared error that are due to each cause, or None.
        wrong_calls_before: The missed violations and false alarms to expect at one time, or None with no limits.
        wrong_calls_after: The same with these meters.
        rms_if_ignored: The RMS error of an estimator that takes the impedances and the taps as exact.
        rms_static: With a filter, the RMS error of a static estimator that has one live reading of each meter.
        rms_if_biased: With a filter that allows for no bias, its RMS error if half of each meter's variance were one.
        optimal: Whether it is proved that no other such layout has a lower objective.
        rms_floor: The RMS error that no such layout can go under.
        error_gap: `rms_after / rms_floor - 1`, or None with no floor.
        upper_bound: The efficacy that no such layout can exceed.
        gap: `upper_bound / efficacy - 1`.
        bounds: A dict of every bound on the efficacy that was proved, by its name.
        solver: The solver's name.
        alternatives: For each meter, the others that would leave under 1 % more error in its place, the best first.
        margin_all: With profiles, the margin in % of nominal that held at all buses at once in 99 % of their times.
            They are replayed when it is first read.

    Examples:
        >>> best = gs.place("ieee14", m=4)
        >>> best.optimal, round(best.rms_after, 2)
        (True, 0.49)
    """

    _suffixes = (*LAYOUT_SUFFIXES, *MAP_SUFFIXES, *REPORT_SUFFIXES, *PICTURE_SUFFIXES)

    def add_to_net(self, net: _Net) -> _Net:
        """Add these meters to a pandapower net, as rows of `net.measurement`.

        Args:
            net: The net that was studied, or one with the same buses and branches.

        Returns:
            A copy of it. The new rows' values are those of its power flow.
        """
        from gridsense.studies.export import net_with_meters

        with in_python_terms():
            return net_with_meters(net, self.meters, self.context)


class Sweep(outcomes.SweepOutcome, Result):
    """The error against the number of meters or the budget, for each solver, with the proved floor.

    Examples:
        >>> gs.sweep("ieee14", 2).to_frame()["optimal"].tolist()
        [True, True]
    """


class Comparison(outcomes.ComparisonOutcome, Result):
    """Layouts side by side.

    Attributes:
        layouts: In the order given. Each has the attributes of a `Score`, but for `bus_errors` and those of no meter.

    Examples:
        >>> comparison = gs.compare("ieee14", {"near": [2, 3], "far": [8, 14]})
        >>> min(comparison.layouts, key=lambda layout: layout.rms_after).name
        'far'
    """

    _suffixes = (*LAYOUT_SUFFIXES, *REPORT_SUFFIXES, *PICTURE_SUFFIXES)


class Score(outcomes.ScoreOutcome, LayoutResult):
    """The error that one layout leaves, in all and at each bus.

    Attributes:
        name: What the output calls the layout.
        buses: The bus of each meter, or with no grid its site.
        meters: Named tuples with `device`, `kind`, `sigma`, `cost`, `bus`, `to_bus` and `circuit`.
        cost: Of all the meters. It is None without prices.
        rms_before: The RMS error with no new meter: in % of nominal for voltages, and else in the target's unit.
        rms_after: The same with these meters.
        objective_after: The objective with them, in the same unit. One of your own is as you return it.
        efficacy: The weighted sum of the variances that they remove, in pu², in rad², or in the data's unit squared.
        prior_error: That sum with no new meter.
        posterior_error: What is left of it.
        error_budget: A named tuple of the shares of the squared error that are due to each cause, or None.
        wrong_calls_before: The missed violations and false alarms to expect at one time, or None with no limits.
        wrong_calls_after: The same with these meters.
        rms_if_ignored: The RMS error of an estimator that takes the impedances and the taps as exact.
        rms_static: With a filter, the RMS error of a static estimator that has one live reading of each meter.
        rms_if_biased: With a filter that allows for no bias, its RMS error if half of each meter's variance were one.
        bus_errors: A dict of the voltage error in % of nominal, of each bus's worst phase and over all the scenarios.
        shortfall: The share of the best layout's efficacy that this one misses. Reading it starts a search.

    Examples:
        >>> round(gs.Study("ieee14").score([8]).rms_after, 2)
        0.58
    """


class Estimate(outcomes.EstimateOutcome, Result):
    """Every bus's voltage and its standard deviation, with the checks on the readings.

    Each attribute is a list of named tuples with the JSON's fields. `phase` is a further attribute, None in a balanced
    grid, so make a data frame with `to_frame`, which has that column.

    Attributes:
        buses: Magnitudes in pu and angles in degrees.
        injections: In MW and Mvar. Load is positive.
        flows: In MW and Mvar, at each branch end. Power into the branch is positive.
        readings: Each of your own measurements beside its estimate.
        parameters: The impedances and the taps that are uncertain, as shares of the case's values.
        bad_data: The readings that do not fit.
        critical: The readings that no other checks.

    Examples:
        >>> gs.estimate("case9").to_frame().shape
        (9, 5)
    """

    def to_frame(self, table: str | None = None, places: bool = False) -> "pd.DataFrame":
        """A table of the estimate, as a new data frame.

        Args:
            table: "buses" (the default), "injections", "flows", "readings" or "parameters".
            places: Add the buses' names and coordinates, as the saved tables have them.
        """
        frame = super().to_frame(table)
        return frame if places else frame.drop(columns=list(_PLACE_COLUMNS), errors="ignore")

    def covariance(self, buses: Sequence[int | str] | None = None, angles: bool = False) -> "pd.DataFrame":
        """The covariance of the voltage magnitudes.

        Args:
            buses: Up to 4,000 of them. By default it is of all.
            angles: Add the angles, in degrees. The labels are then ("vm_pu", bus) and ("va_degree", bus).

        Returns:
            A data frame in pu², labelled by bus. In an unbalanced grid the phase follows the bus.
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


class Track(outcomes.TrackOutcome, Result):
    """A grid at every time of its readings, with the check of the stated accuracy and of each meter.

    `to_frame` and `save` take the tables "estimates" (the default), "meters", "episodes", "parameters" and "devices".
    The estimates are worked out again each time, and `save` also writes .parquet and a report (.html).

    Attributes:
        times: How many times have an estimate.
        observed_rms: The error at the meters judged, in % of nominal. It is None if no voltage meter could be judged.
        predicted_rms: The prediction of that, with those meters' own errors.
        coverage: The share of those errors that are within their 99 % band.
        agrees: Whether the stated accuracy holds.
        meters: Named tuples with each meter's `name`, `state`, `bias` and `bias_std`, and the JSON's other fields.
        parameters: The impedances and the off-load taps that are uncertain, from the whole series.
        to_correct: Those that are plainly not as the case has them, with any other tap that is.
        cannot_tell: Those of which the readings say little.
        devices: Each device's mean power and its spread.
        sources: Each source's mean voltage, its spread and its unbalance.
        episodes: The runs of times in which some estimate is past a limit.

    Examples:
        >>> import pandas as pd
        >>> times = pd.date_range("2026-01-05", periods=3, freq="h")
        >>> readings = pd.DataFrame({"time": times, "v 18": [0.913, 0.916, 0.911]})
        >>> meters = pd.DataFrame({"kind": ["v"], "bus": 18, "sigma": 0.002})
        >>> found = gs.track("ieee33", measurements=meters, readings=readings)
        >>> found.times, found.agrees, found.meters[0].state
        (3, True, 'ok')
    """

    _suffixes = (*LAYOUT_SUFFIXES, *SERIES_SUFFIXES, *REPORT_SUFFIXES, *PICTURE_SUFFIXES)

    def to_frame(self, table: str | None = None) -> "pd.DataFrame":
        """A table, as a new data frame.

        Args:
            table: "estimates" (the default), "meters", "episodes", "parameters" or "devices".
        """
        from gridsense.report.series_files import estimates_frame, is_the_estimates

        return estimates_frame(self) if is_the_estimates(table) else super().to_frame(table)

    def _file_bytes(self, suffix: str, table: str | None, kind: str | None) -> Content:
        if suffix not in (*TABLE_SUFFIXES, *SERIES_SUFFIXES):
            return super()._file_bytes(suffix, table, kind)
        from gridsense.report.series_files import series_content

        return series_content(self, suffix, table)


class Validation(outcomes.ValidationOutcome, Result):
    """The predicted error beside the one that occurred.

    Attributes:
        agrees: Whether the prediction lies within the 99 % interval of the observed error.
        reliability: It has `coverage`, `margin_all`, `margin_all_coverage`, and the events in `voltage` and `loading`.

    Examples:
        >>> gs.validate("ieee14", m=2, trials=50).reliability.coverage > 0.9
        True
    """


class Cover(outcomes.CoverOutcome, Result):
    """The fewest PMUs that see every bus, or the fewest meters that make given measurements observable.

    Attributes:
        buses: The bus of each.
        optimal: Whether it is proved that no fewer, or with a catalogue no cheaper ones, would do.

    Examples:
        >>> gs.cover("ieee14").optimal
        True
    """

    _suffixes = (*LAYOUT_SUFFIXES, *MAP_SUFFIXES, *PICTURE_SUFFIXES)


class Rollout(outcomes.RolloutOutcome, Result):
    """The grids in the order to equip them, each with its meters, and the floor that certifies the plan.

    Attributes:
        grids: Each has the fields that the JSON has for a grid, and serves as a layout.
        failed: The grids that could not be studied, each with `name`, `case` and `reason`.
        cost: Of all the meters and visits.
        rms_before: The RMS error over all the grids' buses with no new meter, in % of nominal or the target's unit.
        rms_after: The same with the plan.
        rms_even: The same with the meters or the money spread evenly.
        rms_floor: What no plan can go under.
        error_gap: `rms_after / rms_floor - 1`, or None with no floor.
        optimal: Whether the plan is proved to be the best.
        least_cost: With a `target_error`, the cost under which no plan reaches it.
        wrong_calls_before: The missed violations and false alarms to expect at one time, or None with no limits.
        wrong_calls_after: The same with the plan.
        meters: For the parts of one network, all the meters. Such a plan serves as a layout.
        curve: The best plan and the floor for other counts or budgets.

    Examples:
        >>> gs.rollout(["case9", "ieee14"], m=1, jobs=1).failed
        []
    """

    _suffixes = (*LAYOUT_SUFFIXES, *MAP_SUFFIXES, *REPORT_SUFFIXES, *PICTURE_SUFFIXES)
