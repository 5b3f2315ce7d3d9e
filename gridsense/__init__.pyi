# Written by python -m scripts.reference from gridsense/question/questions.py. Do not edit.

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor

import pandas as pd

from gridsense import paper as paper
from gridsense.api import cases as cases
from gridsense.api import load_case as load_case
from gridsense.arguments import ByBus, Case, Cases, Figures, Grids, Matrix, OwnSolver, Sites, TableSource, Time
from gridsense.errors import GridsenseError as GridsenseError
from gridsense.errors import InputError as InputError
from gridsense.errors import NumericalError as NumericalError
from gridsense.errors import UnobservableError as UnobservableError
from gridsense.files.tracking import PathLike
from gridsense.grid.model import Grid as Grid
from gridsense.meters.kinds import MeterKind as MeterKind
from gridsense.placement.problem.public import Objective as Objective
from gridsense.placement.problem.public import Problem as Problem
from gridsense.question.questions import Scenarios
from gridsense.results import Comparison as Comparison
from gridsense.results import Cover as Cover
from gridsense.results import Estimate as Estimate
from gridsense.results import Placement as Placement
from gridsense.results import Rollout as Rollout
from gridsense.results import Score as Score
from gridsense.results import Sweep as Sweep
from gridsense.results import Track as Track
from gridsense.results import Validation as Validation
from gridsense.selector import SensorSelector as SensorSelector
from gridsense.version import __version__ as __version__

def place(
    case: Case | Cases | Matrix | None = None,
    m: int | None = None,
    *,
    budget: float | None = None,
    target_error: float | None = None,
    cheapest: bool = False,
    meter: TableSource | MeterKind | None = None,
    sigma: float | Figures | None = None,
    costs: float | Figures | None = None,
    years: float | None = None,
    candidates: Sites | None = None,
    exclude: Sites | None = None,
    require: Sites | None = None,
    preset: str = "paper",
    three_phase: bool = False,
    measurements: TableSource | Sequence[TableSource] | None = None,
    voltage_sigma: float | None = None,
    injection_sigma: float | None = None,
    flow_sigma: float | None = None,
    load_uncertainty: float | None = None,
    load_correlation: float | None = None,
    generation_correlation: float | None = None,
    source_sigma: float | None = None,
    free_swing: bool = False,
    free_angles: bool = False,
    fill_gaps: bool = False,
    impedance_uncertainty: float | None = None,
    impedance_correlation: float | None = None,
    tap_sigma: float | None = None,
    all_taps: bool = False,
    uncertain_capacitors: bool = False,
    branch_uncertainty: TableSource | None = None,
    corrections: PathLike | None = None,
    profiles: TableSource | Sequence[TableSource] | None = None,
    meter_map: TableSource | None = None,
    profile_columns: str | Mapping[str, str] | None = None,
    profile_start: str | None = None,
    profile_step: str | None = None,
    profile_unit: str | None = None,
    profile_forecast: TableSource | Sequence[TableSource] | None = None,
    profile_times: int | None = None,
    persistence: Time | None = None,
    interval: Time | None = None,
    window: int | None = None,
    meter_bias: float | None = None,
    delay: Time | None = None,
    target: str = "voltage",
    objective: str | Objective = "rms",
    limits: str | Sequence[float] | None = None,
    weights: TableSource | ByBus | None = None,
    scenarios: Scenarios | None = None,
    outages: Sites | None = None,
    covariance: TableSource | Matrix | None = None,
    history: TableSource | Matrix | None = None,
    transition: TableSource | Matrix | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    solver: str | OwnSolver = "auto",
    gap: float | None = None,
    time_limit: float | None = None,
    coordinates: TableSource | ByBus | None = None,
) -> Placement:
    """Choose the meters that cut the mean squared error most, and bound how far from the best they are.

    Limit the layout by `m`, by a `budget` or by both, or ask for the fewest meters that reach a `target_error`.

    Args:
        case: Anything that `load_case` takes; a list of such cases, which are scenarios; or a square covariance array.
        m: The number of meters.
        budget: The most that the meters may cost together.
        target_error: The fewest meters that bring the RMS error to this, in % of nominal.
        cheapest: Reach `target_error` at the least cost, not the fewest meters.
        meter: voltage (the default), pmu, flow, injection, current, tap, station, a sum as voltage+flow, or a
            catalogue. Or a MeterKind.
        sigma: Standard deviation: in pu for voltage (0.01), else a share of the reading (pmu 0.002, others 0.01).
            With no grid it is in the data's unit, and may be one for each site: a list, a dict or a series.
        costs: With no grid, the cost of a sensor at each site.
        years: Count a catalogue's yearly_cost over this many years.
        candidates: Only these: a list (8,10,Sawmill), a level (20kV), loads, generators, stations or a file.
        exclude: Never put a meter at these sites.
        require: Always have these meters; they count towards any limit.
        preset: paper (the default), or field: an uncertain source, errors that move together, and finer voltage
            meters.
        three_phase: Model each phase of a pandapower net with zero-sequence data.
        measurements: A file, case (its own meters), matpower14, full, feeder, forecasts, taps or net. Several are
            combined.
        voltage_sigma: The deviation of a built-in set's voltages (0.01).
        injection_sigma: The deviation of its injections (0.015).
        flow_sigma: The deviation of its flows (0.02).
        load_uncertainty: The deviation of a load's forecast (0.3, or 30%).
        load_correlation: How far the loads' errors move together (0).
        generation_correlation: The same for generators (0).
        source_sigma: The source's voltage is known to this (0, which is exact).
        free_swing: The source's voltage is known only through the voltage readings.
        free_angles: Keep one angle reference in each island, or none where phasor readings bring one.
        fill_gaps: Add pseudo-measurements where the grid is not observable.
        impedance_uncertainty: The deviation of each line's impedance, up to 0.5 (0, which is exact).
        impedance_correlation: How far the lines err together (0).
        tap_sigma: The deviation of each off-load tap's ratio, up to 0.2 (0, which is exact).
        all_taps: `tap_sigma` holds for every transformer, even one that shows no taps.
        uncertain_capacitors: Each switched capacitor may be on or off, and nobody reads which.
        branch_uncertainty: A table of bus, to_bus, and a branch's own impedance_uncertainty or tap_sigma.
        corrections: Mend the case as `track()` found it, with `calibrate`.
        profiles: Learn the forecasts' errors from meter data, or from case or simbench. Give several to join
            files.
        meter_map: A table of meter and bus or device, and optionally phase and scale.
        profile_columns: Say what columns or channels are, as Fecha=date,Vertido=export kWh,Tarifa=skip. Also for
            `history`.
        profile_start: The first time, for a file that has no times.
        profile_step: The length of each reading, as 15min or 1h.
        profile_unit: Where the headings give none: MW (the default), kW, W, kWh a step, or pu of the case.
        profile_forecast: Your own forecast, as a table like the profiles.
        profile_times: Study so many typical times of the profiles as scenarios, in place of their mean.
        persistence: Use a filter, for errors that last this long (2h). With `profiles` or `history`, learn takes
            it from them.
        interval: The time between a meter's reports (15min).
        window: The reports of each meter that are used (8).
        meter_bias: The share of a meter's variance that never averages out (0).
        delay: The age of a new meter's latest report (0).
        target: voltage (the default), angle, flow, loading (in % of the rating), load, unbalance, or limits (by
            risk).
        objective: What to minimise: rms (the default), worst (the largest error at any bus), or loss (rms once a
            meter fails). Or an Objective.
        limits: Voltage limits in pu, as 0.95,1.05, in place of the case's.
        weights: A table of bus and weight; other buses weigh 1.
        scenarios: A table of operating points, all served by one layout.
        outages: Add a scenario for the loss of each branch: all, those at a level (110kV), or a list
            (4-5,Line.t5).
        covariance: A covariance matrix (CSV, xlsx, npy), in place of a case.
        history: A table of time by site, in place of a case.
        transition: The matrix A of x(t+1) = A x(t) + w, for a step of one `interval`.
        jobs: Processes for scenarios, trials and regional bounds.
        executor: A concurrent.futures.Executor or a Dask client, in place of `jobs`.
        solver: auto (the default), exact, swap, greedy, foas, npath, dp or exhaustive. Or, to place, a function
            that gets a Problem and returns sites.
        gap: Stop when this close to the best (0.01, or 1%).
        time_limit: Stop then, with the best so far and its bound.
        coordinates: A table of bus, x and y (or lon and lat), for pictures, tables and maps.

    Returns:
        A `Placement`.

    Examples:
        >>> gs.place("ieee14", m=4).buses
        [8, 10, 14, 12]
    """

def sweep(
    case: Case | Cases | Matrix | None = None,
    max_m: int | None = None,
    *,
    budget: float | None = None,
    meter: TableSource | MeterKind | None = None,
    sigma: float | Figures | None = None,
    costs: float | Figures | None = None,
    years: float | None = None,
    candidates: Sites | None = None,
    exclude: Sites | None = None,
    require: Sites | None = None,
    preset: str = "paper",
    three_phase: bool = False,
    measurements: TableSource | Sequence[TableSource] | None = None,
    voltage_sigma: float | None = None,
    injection_sigma: float | None = None,
    flow_sigma: float | None = None,
    load_uncertainty: float | None = None,
    load_correlation: float | None = None,
    generation_correlation: float | None = None,
    source_sigma: float | None = None,
    free_swing: bool = False,
    free_angles: bool = False,
    fill_gaps: bool = False,
    impedance_uncertainty: float | None = None,
    impedance_correlation: float | None = None,
    tap_sigma: float | None = None,
    all_taps: bool = False,
    uncertain_capacitors: bool = False,
    branch_uncertainty: TableSource | None = None,
    corrections: PathLike | None = None,
    profiles: TableSource | Sequence[TableSource] | None = None,
    meter_map: TableSource | None = None,
    profile_columns: str | Mapping[str, str] | None = None,
    profile_start: str | None = None,
    profile_step: str | None = None,
    profile_unit: str | None = None,
    profile_forecast: TableSource | Sequence[TableSource] | None = None,
    profile_times: int | None = None,
    persistence: Time | None = None,
    interval: Time | None = None,
    window: int | None = None,
    meter_bias: float | None = None,
    delay: Time | None = None,
    target: str = "voltage",
    objective: str | Objective = "rms",
    limits: str | Sequence[float] | None = None,
    weights: TableSource | ByBus | None = None,
    scenarios: Scenarios | None = None,
    outages: Sites | None = None,
    covariance: TableSource | Matrix | None = None,
    history: TableSource | Matrix | None = None,
    transition: TableSource | Matrix | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    solver: Sequence[str | OwnSolver] = (),
    coordinates: TableSource | ByBus | None = None,
) -> Sweep:
    """Find the best layout of each size up to `max_m`, or for each cost up to a `budget`.

    Args:
        case: Anything that `load_case` takes; a list of such cases, which are scenarios; or a square covariance array.
        max_m: The largest number of meters (20).
        budget: Sweep the budget up to this.
        meter: voltage (the default), pmu, flow, injection, current, tap, station, a sum as voltage+flow, or a
            catalogue. Or a MeterKind.
        sigma: Standard deviation: in pu for voltage (0.01), else a share of the reading (pmu 0.002, others 0.01).
            With no grid it is in the data's unit, and may be one for each site: a list, a dict or a series.
        costs: With no grid, the cost of a sensor at each site.
        years: Count a catalogue's yearly_cost over this many years.
        candidates: Only these: a list (8,10,Sawmill), a level (20kV), loads, generators, stations or a file.
        exclude: Never put a meter at these sites.
        require: Always have these meters; they count towards any limit.
        preset: paper (the default), or field: an uncertain source, errors that move together, and finer voltage
            meters.
        three_phase: Model each phase of a pandapower net with zero-sequence data.
        measurements: A file, case (its own meters), matpower14, full, feeder, forecasts, taps or net. Several are
            combined.
        voltage_sigma: The deviation of a built-in set's voltages (0.01).
        injection_sigma: The deviation of its injections (0.015).
        flow_sigma: The deviation of its flows (0.02).
        load_uncertainty: The deviation of a load's forecast (0.3, or 30%).
        load_correlation: How far the loads' errors move together (0).
        generation_correlation: The same for generators (0).
        source_sigma: The source's voltage is known to this (0, which is exact).
        free_swing: The source's voltage is known only through the voltage readings.
        free_angles: Keep one angle reference in each island, or none where phasor readings bring one.
        fill_gaps: Add pseudo-measurements where the grid is not observable.
        impedance_uncertainty: The deviation of each line's impedance, up to 0.5 (0, which is exact).
        impedance_correlation: How far the lines err together (0).
        tap_sigma: The deviation of each off-load tap's ratio, up to 0.2 (0, which is exact).
        all_taps: `tap_sigma` holds for every transformer, even one that shows no taps.
        uncertain_capacitors: Each switched capacitor may be on or off, and nobody reads which.
        branch_uncertainty: A table of bus, to_bus, and a branch's own impedance_uncertainty or tap_sigma.
        corrections: Mend the case as `track()` found it, with `calibrate`.
        profiles: Learn the forecasts' errors from meter data, or from case or simbench. Give several to join
            files.
        meter_map: A table of meter and bus or device, and optionally phase and scale.
        profile_columns: Say what columns or channels are, as Fecha=date,Vertido=export kWh,Tarifa=skip. Also for
            `history`.
        profile_start: The first time, for a file that has no times.
        profile_step: The length of each reading, as 15min or 1h.
        profile_unit: Where the headings give none: MW (the default), kW, W, kWh a step, or pu of the case.
        profile_forecast: Your own forecast, as a table like the profiles.
        profile_times: Study so many typical times of the profiles as scenarios, in place of their mean.
        persistence: Use a filter, for errors that last this long (2h). With `profiles` or `history`, learn takes
            it from them.
        interval: The time between a meter's reports (15min).
        window: The reports of each meter that are used (8).
        meter_bias: The share of a meter's variance that never averages out (0).
        delay: The age of a new meter's latest report (0).
        target: voltage (the default), angle, flow, loading (in % of the rating), load, unbalance, or limits (by
            risk).
        objective: What to minimise: rms (the default), worst (the largest error at any bus), or loss (rms once a
            meter fails). Or an Objective.
        limits: Voltage limits in pu, as 0.95,1.05, in place of the case's.
        weights: A table of bus and weight; other buses weigh 1.
        scenarios: A table of operating points, all served by one layout.
        outages: Add a scenario for the loss of each branch: all, those at a level (110kV), or a list
            (4-5,Line.t5).
        covariance: A covariance matrix (CSV, xlsx, npy), in place of a case.
        history: A table of time by site, in place of a case.
        transition: The matrix A of x(t+1) = A x(t) + w, for a step of one `interval`.
        jobs: Processes for scenarios, trials and regional bounds.
        executor: A concurrent.futures.Executor or a Dask client, in place of `jobs`.
        solver: Such as greedy,dp. By default auto and the paper's quick ones. Any may be a function that gets a
            Problem and returns sites.
        coordinates: A table of bus, x and y (or lon and lat), for pictures, tables and maps.

    Returns:
        A `Sweep`.

    Examples:
        >>> gs.sweep("ieee14", 3, solver="greedy").to_frame()["m"].tolist()
        [1, 2, 3]
    """

def compare(
    case: Case | Cases | Matrix | None = None,
    layouts: Sequence[Sites] | Mapping[str, Sites] = (),
    *,
    hold_out: str = "alternate",
    loading_limit: float = 100.0,
    meter: TableSource | MeterKind | None = None,
    sigma: float | Figures | None = None,
    costs: float | Figures | None = None,
    years: float | None = None,
    candidates: Sites | None = None,
    exclude: Sites | None = None,
    require: Sites | None = None,
    preset: str = "paper",
    three_phase: bool = False,
    measurements: TableSource | Sequence[TableSource] | None = None,
    voltage_sigma: float | None = None,
    injection_sigma: float | None = None,
    flow_sigma: float | None = None,
    load_uncertainty: float | None = None,
    load_correlation: float | None = None,
    generation_correlation: float | None = None,
    source_sigma: float | None = None,
    free_swing: bool = False,
    free_angles: bool = False,
    fill_gaps: bool = False,
    impedance_uncertainty: float | None = None,
    impedance_correlation: float | None = None,
    tap_sigma: float | None = None,
    all_taps: bool = False,
    uncertain_capacitors: bool = False,
    branch_uncertainty: TableSource | None = None,
    corrections: PathLike | None = None,
    profiles: TableSource | Sequence[TableSource] | None = None,
    meter_map: TableSource | None = None,
    profile_columns: str | Mapping[str, str] | None = None,
    profile_start: str | None = None,
    profile_step: str | None = None,
    profile_unit: str | None = None,
    profile_forecast: TableSource | Sequence[TableSource] | None = None,
    profile_times: int | None = None,
    persistence: Time | None = None,
    interval: Time | None = None,
    window: int | None = None,
    meter_bias: float | None = None,
    delay: Time | None = None,
    target: str = "voltage",
    objective: str | Objective = "rms",
    limits: str | Sequence[float] | None = None,
    weights: TableSource | ByBus | None = None,
    scenarios: Scenarios | None = None,
    outages: Sites | None = None,
    covariance: TableSource | Matrix | None = None,
    history: TableSource | Matrix | None = None,
    transition: TableSource | Matrix | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    solver: str | OwnSolver = "auto",
    gap: float | None = None,
    time_limit: float | None = None,
    coordinates: TableSource | ByBus | None = None,
) -> Comparison:
    """Score some layouts, and set each beside the best of its count or its cost.

    Args:
        case: Anything that `load_case` takes; a list of such cases, which are scenarios; or a square covariance array.
        layouts: A list of them, or a dict by name. Each is a list of sites, the same as text ("8,10,12"), a file, a
            data frame or an earlier result.
        hold_out: What a back-test replays: alternate weeks (the default), or the last half.
        loading_limit: A branch is overloaded above this share of its rating (100).
        meter: voltage (the default), pmu, flow, injection, current, tap, station, a sum as voltage+flow, or a
            catalogue. Or a MeterKind.
        sigma: Standard deviation: in pu for voltage (0.01), else a share of the reading (pmu 0.002, others 0.01).
            With no grid it is in the data's unit, and may be one for each site: a list, a dict or a series.
        costs: With no grid, the cost of a sensor at each site.
        years: Count a catalogue's yearly_cost over this many years.
        candidates: Only these: a list (8,10,Sawmill), a level (20kV), loads, generators, stations or a file.
        exclude: Never put a meter at these sites.
        preset: paper (the default), or field: an uncertain source, errors that move together, and finer voltage
            meters.
        three_phase: Model each phase of a pandapower net with zero-sequence data.
        measurements: A file, case (its own meters), matpower14, full, feeder, forecasts, taps or net. Several are
            combined.
        voltage_sigma: The deviation of a built-in set's voltages (0.01).
        injection_sigma: The deviation of its injections (0.015).
        flow_sigma: The deviation of its flows (0.02).
        load_uncertainty: The deviation of a load's forecast (0.3, or 30%).
        load_correlation: How far the loads' errors move together (0).
        generation_correlation: The same for generators (0).
        source_sigma: The source's voltage is known to this (0, which is exact).
        free_swing: The source's voltage is known only through the voltage readings.
        free_angles: Keep one angle reference in each island, or none where phasor readings bring one.
        fill_gaps: Add pseudo-measurements where the grid is not observable.
        impedance_uncertainty: The deviation of each line's impedance, up to 0.5 (0, which is exact).
        impedance_correlation: How far the lines err together (0).
        tap_sigma: The deviation of each off-load tap's ratio, up to 0.2 (0, which is exact).
        all_taps: `tap_sigma` holds for every transformer, even one that shows no taps.
        uncertain_capacitors: Each switched capacitor may be on or off, and nobody reads which.
        branch_uncertainty: A table of bus, to_bus, and a branch's own impedance_uncertainty or tap_sigma.
        corrections: Mend the case as `track()` found it, with `calibrate`.
        profiles: Learn the forecasts' errors from meter data, or from case or simbench. Give several to join
            files.
        meter_map: A table of meter and bus or device, and optionally phase and scale.
        profile_columns: Say what columns or channels are, as Fecha=date,Vertido=export kWh,Tarifa=skip. Also for
            `history`.
        profile_start: The first time, for a file that has no times.
        profile_step: The length of each reading, as 15min or 1h.
        profile_unit: Where the headings give none: MW (the default), kW, W, kWh a step, or pu of the case.
        profile_forecast: Your own forecast, as a table like the profiles.
        profile_times: Study so many typical times of the profiles as scenarios, in place of their mean.
        persistence: Use a filter, for errors that last this long (2h). With `profiles` or `history`, learn takes
            it from them.
        interval: The time between a meter's reports (15min).
        window: The reports of each meter that are used (8).
        meter_bias: The share of a meter's variance that never averages out (0).
        delay: The age of a new meter's latest report (0).
        target: voltage (the default), angle, flow, loading (in % of the rating), load, unbalance, or limits (by
            risk).
        objective: What to minimise: rms (the default), worst (the largest error at any bus), or loss (rms once a
            meter fails). Or an Objective.
        limits: Voltage limits in pu, as 0.95,1.05, in place of the case's.
        weights: A table of bus and weight; other buses weigh 1.
        scenarios: A table of operating points, all served by one layout.
        outages: Add a scenario for the loss of each branch: all, those at a level (110kV), or a list
            (4-5,Line.t5).
        covariance: A covariance matrix (CSV, xlsx, npy), in place of a case.
        history: A table of time by site, in place of a case.
        transition: The matrix A of x(t+1) = A x(t) + w, for a step of one `interval`.
        jobs: Processes for scenarios, trials and regional bounds.
        executor: A concurrent.futures.Executor or a Dask client, in place of `jobs`.
        solver: auto (the default), exact, swap, greedy, foas, npath, dp or exhaustive. Or, to place, a function
            that gets a Problem and returns sites.
        gap: Stop when this close to the best (0.01, or 1%).
        time_limit: Stop then, with the best so far and its bound.
        coordinates: A table of bus, x and y (or lon and lat), for pictures, tables and maps.

    Returns:
        A `Comparison`.

    Examples:
        >>> mine = gs.compare("ieee14", [[2, 6, 7, 9]]).layouts[0]
        >>> round(mine.rms_after, 2)
        0.6
    """

def validate(
    case: Case | Cases | Matrix | None = None,
    layout: Sites | None = None,
    *,
    budget: float | None = None,
    m: int | None = None,
    hold_out: str = "alternate",
    loading_limit: float = 100.0,
    trials: int | None = None,
    seed: int = 0,
    meter: TableSource | MeterKind | None = None,
    sigma: float | Figures | None = None,
    costs: float | Figures | None = None,
    years: float | None = None,
    candidates: Sites | None = None,
    exclude: Sites | None = None,
    require: Sites | None = None,
    preset: str = "paper",
    three_phase: bool = False,
    measurements: TableSource | Sequence[TableSource] | None = None,
    voltage_sigma: float | None = None,
    injection_sigma: float | None = None,
    flow_sigma: float | None = None,
    load_uncertainty: float | None = None,
    load_correlation: float | None = None,
    generation_correlation: float | None = None,
    source_sigma: float | None = None,
    free_swing: bool = False,
    free_angles: bool = False,
    fill_gaps: bool = False,
    impedance_uncertainty: float | None = None,
    impedance_correlation: float | None = None,
    tap_sigma: float | None = None,
    all_taps: bool = False,
    uncertain_capacitors: bool = False,
    branch_uncertainty: TableSource | None = None,
    corrections: PathLike | None = None,
    profiles: TableSource | Sequence[TableSource] | None = None,
    meter_map: TableSource | None = None,
    profile_columns: str | Mapping[str, str] | None = None,
    profile_start: str | None = None,
    profile_step: str | None = None,
    profile_unit: str | None = None,
    profile_forecast: TableSource | Sequence[TableSource] | None = None,
    profile_times: int | None = None,
    persistence: Time | None = None,
    interval: Time | None = None,
    window: int | None = None,
    meter_bias: float | None = None,
    delay: Time | None = None,
    target: str = "voltage",
    objective: str | Objective = "rms",
    limits: str | Sequence[float] | None = None,
    weights: TableSource | ByBus | None = None,
    scenarios: Scenarios | None = None,
    outages: Sites | None = None,
    covariance: TableSource | Matrix | None = None,
    history: TableSource | Matrix | None = None,
    transition: TableSource | Matrix | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    coordinates: TableSource | ByBus | None = None,
) -> Validation:
    """Test the predicted error against the nonlinear estimator, on simulated readings or on data that is held out.

    Args:
        case: Anything that `load_case` takes; a list of such cases, which are scenarios; or a square covariance array.
        layout: As for `compare`. Without one, give `m` or a `budget`, and the best layout is tested.
        budget: The most that the meters may cost together.
        m: The number of meters.
        hold_out: What a back-test replays: alternate weeks (the default), or the last half.
        loading_limit: A branch is overloaded above this share of its rating (100).
        trials: Sets of noisy readings (400), or the most times that a back-test replays.
        seed: The seed of the noise (0).
        meter: voltage (the default), pmu, flow, injection, current, tap, station, a sum as voltage+flow, or a
            catalogue. Or a MeterKind.
        sigma: Standard deviation: in pu for voltage (0.01), else a share of the reading (pmu 0.002, others 0.01).
            With no grid it is in the data's unit, and may be one for each site: a list, a dict or a series.
        costs: With no grid, the cost of a sensor at each site.
        years: Count a catalogue's yearly_cost over this many years.
        candidates: Only these: a list (8,10,Sawmill), a level (20kV), loads, generators, stations or a file.
        exclude: Never put a meter at these sites.
        require: Always have these meters; they count towards any limit.
        preset: paper (the default), or field: an uncertain source, errors that move together, and finer voltage
            meters.
        three_phase: Model each phase of a pandapower net with zero-sequence data.
        measurements: A file, case (its own meters), matpower14, full, feeder, forecasts, taps or net. Several are
            combined.
        voltage_sigma: The deviation of a built-in set's voltages (0.01).
        injection_sigma: The deviation of its injections (0.015).
        flow_sigma: The deviation of its flows (0.02).
        load_uncertainty: The deviation of a load's forecast (0.3, or 30%).
        load_correlation: How far the loads' errors move together (0).
        generation_correlation: The same for generators (0).
        source_sigma: The source's voltage is known to this (0, which is exact).
        free_swing: The source's voltage is known only through the voltage readings.
        free_angles: Keep one angle reference in each island, or none where phasor readings bring one.
        fill_gaps: Add pseudo-measurements where the grid is not observable.
        impedance_uncertainty: The deviation of each line's impedance, up to 0.5 (0, which is exact).
        impedance_correlation: How far the lines err together (0).
        tap_sigma: The deviation of each off-load tap's ratio, up to 0.2 (0, which is exact).
        all_taps: `tap_sigma` holds for every transformer, even one that shows no taps.
        uncertain_capacitors: Each switched capacitor may be on or off, and nobody reads which.
        branch_uncertainty: A table of bus, to_bus, and a branch's own impedance_uncertainty or tap_sigma.
        corrections: Mend the case as `track()` found it, with `calibrate`.
        profiles: Learn the forecasts' errors from meter data, or from case or simbench. Give several to join
            files.
        meter_map: A table of meter and bus or device, and optionally phase and scale.
        profile_columns: Say what columns or channels are, as Fecha=date,Vertido=export kWh,Tarifa=skip. Also for
            `history`.
        profile_start: The first time, for a file that has no times.
        profile_step: The length of each reading, as 15min or 1h.
        profile_unit: Where the headings give none: MW (the default), kW, W, kWh a step, or pu of the case.
        profile_forecast: Your own forecast, as a table like the profiles.
        persistence: Use a filter, for errors that last this long (2h). With `profiles` or `history`, learn takes
            it from them.
        interval: The time between a meter's reports (15min).
        window: The reports of each meter that are used (8).
        meter_bias: The share of a meter's variance that never averages out (0).
        delay: The age of a new meter's latest report (0).
        target: voltage (the default), angle, flow, loading (in % of the rating), load, unbalance, or limits (by
            risk).
        objective: What to minimise: rms (the default), worst (the largest error at any bus), or loss (rms once a
            meter fails). Or an Objective.
        limits: Voltage limits in pu, as 0.95,1.05, in place of the case's.
        weights: A table of bus and weight; other buses weigh 1.
        scenarios: A table of operating points, all served by one layout.
        outages: Add a scenario for the loss of each branch: all, those at a level (110kV), or a list
            (4-5,Line.t5).
        covariance: A covariance matrix (CSV, xlsx, npy), in place of a case.
        history: A table of time by site, in place of a case.
        transition: The matrix A of x(t+1) = A x(t) + w, for a step of one `interval`.
        jobs: Processes for scenarios, trials and regional bounds.
        executor: A concurrent.futures.Executor or a Dask client, in place of `jobs`.

    Returns:
        A `Validation`.

    Examples:
        >>> gs.validate("ieee14", [8, 10, 12, 14], trials=50).agrees
        True
    """

def cover(
    case: Case | Cases,
    *,
    measurements: TableSource | Sequence[TableSource] | None = None,
    meter: TableSource | None = None,
    years: float | None = None,
    three_phase: bool = False,
    scenarios: Scenarios | None = None,
    outages: Sites | None = None,
    zero_injections: bool = False,
    twice: bool = False,
    candidates: Sites | None = None,
    exclude: Sites | None = None,
    require: Sites | None = None,
    time_limit: float = 60.0,
    coordinates: TableSource | ByBus | None = None,
) -> Cover:
    """Find the fewest PMUs that see every bus, or the fewest meters that make given `measurements` observable.

    Args:
        case: Anything that `load_case` takes, or a list of such cases.
        measurements: In place of the rule: add the fewest meters that make these measurements observable.
        meter: A catalogue of prices. With `measurements` it may have any devices, or be a kind (pmu).
        years: Count a catalogue's yearly_cost over this many years.
        three_phase: Model each phase of a pandapower net with zero-sequence data.
        scenarios: A table of operating points, all served by one layout.
        outages: Add a scenario for the loss of each branch: all, those at a level (110kV), or a list
            (4-5,Line.t5).
        zero_injections: Let a bus with no load or generator reveal one more bus.
        twice: See every bus twice, so that any one PMU may fail.
        candidates: Only these: a list (8,10,Sawmill), a level (20kV), loads, generators, stations or a file.
        exclude: Never put a meter at these sites.
        require: Always have these meters; they count towards any limit.
        time_limit: Stop then, with the best so far (60).
        coordinates: A table of bus, x and y (or lon and lat), for pictures, tables and maps.

    Returns:
        A `Cover`.

    Examples:
        >>> len(gs.cover("ieee14").buses)
        4
    """

def estimate(
    case: Case,
    *,
    preset: str = "paper",
    three_phase: bool = False,
    measurements: TableSource | Sequence[TableSource] | None = None,
    voltage_sigma: float | None = None,
    injection_sigma: float | None = None,
    flow_sigma: float | None = None,
    load_uncertainty: float | None = None,
    load_correlation: float | None = None,
    generation_correlation: float | None = None,
    source_sigma: float | None = None,
    free_swing: bool = False,
    free_angles: bool = False,
    fill_gaps: bool = False,
    impedance_uncertainty: float | None = None,
    impedance_correlation: float | None = None,
    tap_sigma: float | None = None,
    all_taps: bool = False,
    uncertain_capacitors: bool = False,
    branch_uncertainty: TableSource | None = None,
    corrections: PathLike | None = None,
    profiles: TableSource | Sequence[TableSource] | None = None,
    meter_map: TableSource | None = None,
    profile_columns: str | Mapping[str, str] | None = None,
    profile_start: str | None = None,
    profile_step: str | None = None,
    profile_unit: str | None = None,
    profile_forecast: TableSource | Sequence[TableSource] | None = None,
    coordinates: TableSource | ByBus | None = None,
) -> Estimate:
    """Estimate the voltages and their standard deviations: from the measurements' values, or else from the power flow.

    Args:
        case: Anything that `load_case` takes.
        preset: paper (the default), or field: an uncertain source, errors that move together, and finer voltage
            meters.
        three_phase: Model each phase of a pandapower net with zero-sequence data.
        measurements: A file, case (its own meters), matpower14, full, feeder, forecasts, taps or net. Several are
            combined.
        voltage_sigma: The deviation of a built-in set's voltages (0.01).
        injection_sigma: The deviation of its injections (0.015).
        flow_sigma: The deviation of its flows (0.02).
        load_uncertainty: The deviation of a load's forecast (0.3, or 30%).
        load_correlation: How far the loads' errors move together (0).
        generation_correlation: The same for generators (0).
        source_sigma: The source's voltage is known to this (0, which is exact).
        free_swing: The source's voltage is known only through the voltage readings.
        free_angles: Keep one angle reference in each island, or none where phasor readings bring one.
        fill_gaps: Add pseudo-measurements where the grid is not observable.
        impedance_uncertainty: The deviation of each line's impedance, up to 0.5 (0, which is exact).
        impedance_correlation: How far the lines err together (0).
        tap_sigma: The deviation of each off-load tap's ratio, up to 0.2 (0, which is exact).
        all_taps: `tap_sigma` holds for every transformer, even one that shows no taps.
        uncertain_capacitors: Each switched capacitor may be on or off, and nobody reads which.
        branch_uncertainty: A table of bus, to_bus, and a branch's own impedance_uncertainty or tap_sigma.
        corrections: Mend the case as `track()` found it, with `calibrate`.
        profiles: Learn the forecasts' errors from meter data, or from case or simbench. Give several to join
            files.
        meter_map: A table of meter and bus or device, and optionally phase and scale.
        profile_columns: Say what columns or channels are, as Fecha=date,Vertido=export kWh,Tarifa=skip. Also for
            `history`.
        profile_start: The first time, for a file that has no times.
        profile_step: The length of each reading, as 15min or 1h.
        profile_unit: Where the headings give none: MW (the default), kW, W, kWh a step, or pu of the case.
        profile_forecast: Your own forecast, as a table like the profiles.
        coordinates: A table of bus, x and y (or lon and lat), for pictures, tables and maps.

    Returns:
        An `Estimate`.

    Examples:
        >>> round(gs.estimate("ieee14").buses[1].vm_pu, 3)
        1.045
    """

def rollout(
    grids: Grids,
    m: int | None = None,
    *,
    budget: float | None = None,
    target_error: float | None = None,
    cheapest: bool = False,
    visit_cost: float | None = None,
    areas: TableSource | None = None,
    meter: TableSource | MeterKind | None = None,
    sigma: float | Figures | None = None,
    costs: float | Figures | None = None,
    years: float | None = None,
    candidates: Sites | None = None,
    exclude: Sites | None = None,
    require: Sites | None = None,
    preset: str = "paper",
    three_phase: bool = False,
    measurements: TableSource | Sequence[TableSource] | None = None,
    voltage_sigma: float | None = None,
    injection_sigma: float | None = None,
    flow_sigma: float | None = None,
    load_uncertainty: float | None = None,
    load_correlation: float | None = None,
    generation_correlation: float | None = None,
    source_sigma: float | None = None,
    free_swing: bool = False,
    free_angles: bool = False,
    fill_gaps: bool = False,
    impedance_uncertainty: float | None = None,
    impedance_correlation: float | None = None,
    tap_sigma: float | None = None,
    all_taps: bool = False,
    uncertain_capacitors: bool = False,
    branch_uncertainty: TableSource | None = None,
    corrections: PathLike | None = None,
    profiles: TableSource | Sequence[TableSource] | None = None,
    meter_map: TableSource | None = None,
    profile_columns: str | Mapping[str, str] | None = None,
    profile_start: str | None = None,
    profile_step: str | None = None,
    profile_unit: str | None = None,
    profile_forecast: TableSource | Sequence[TableSource] | None = None,
    profile_times: int | None = None,
    persistence: Time | None = None,
    interval: Time | None = None,
    window: int | None = None,
    meter_bias: float | None = None,
    delay: Time | None = None,
    target: str = "voltage",
    objective: str | Objective = "rms",
    limits: str | Sequence[float] | None = None,
    weights: TableSource | ByBus | None = None,
    scenarios: Scenarios | None = None,
    outages: Sites | None = None,
    covariance: TableSource | Matrix | None = None,
    history: TableSource | Matrix | None = None,
    transition: TableSource | Matrix | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    solver: str | OwnSolver = "auto",
    gap: float | None = None,
    time_limit: float | None = None,
    scheduler: str | None = None,
    resume: PathLike | None = None,
    coordinates: TableSource | ByBus | None = None,
) -> Rollout:
    """Share `m` meters or a `budget` among many grids, or find the cheapest way to bring each to a `target_error`.

    Args:
        grids: One case, which is divided into its stations and feeders; a folder of cases; a table with the column
            case; or a list or a dict of cases.
        m: The number of meters, in all the grids together.
        budget: The most that the meters may cost together.
        target_error: The cheapest way to bring each grid to this, in % of nominal.
        cheapest: As for place. A rollout always looks for the least cost.
        visit_cost: What is paid once for each grid that gets any meter (0).
        areas: The parts of one network: stations (the default), feeders, or a table of bus and area.
        meter: voltage (the default), pmu, flow, injection, current, tap, station, a sum as voltage+flow, or a
            catalogue. Or a MeterKind.
        sigma: Standard deviation: in pu for voltage (0.01), else a share of the reading (pmu 0.002, others 0.01).
            With no grid it is in the data's unit, and may be one for each site: a list, a dict or a series.
        costs: With no grid, the cost of a sensor at each site.
        years: Count a catalogue's yearly_cost over this many years.
        candidates: Only these: a list (8,10,Sawmill), a level (20kV), loads, generators, stations or a file.
        exclude: Never put a meter at these sites.
        require: Always have these meters; they count towards any limit.
        preset: paper (the default), or field: an uncertain source, errors that move together, and finer voltage
            meters.
        three_phase: Model each phase of a pandapower net with zero-sequence data.
        measurements: A file, case (its own meters), matpower14, full, feeder, forecasts, taps or net. Several are
            combined.
        voltage_sigma: The deviation of a built-in set's voltages (0.01).
        injection_sigma: The deviation of its injections (0.015).
        flow_sigma: The deviation of its flows (0.02).
        load_uncertainty: The deviation of a load's forecast (0.3, or 30%).
        load_correlation: How far the loads' errors move together (0).
        generation_correlation: The same for generators (0).
        source_sigma: The source's voltage is known to this (0, which is exact).
        free_swing: The source's voltage is known only through the voltage readings.
        free_angles: Keep one angle reference in each island, or none where phasor readings bring one.
        fill_gaps: Add pseudo-measurements where the grid is not observable.
        impedance_uncertainty: The deviation of each line's impedance, up to 0.5 (0, which is exact).
        impedance_correlation: How far the lines err together (0).
        tap_sigma: The deviation of each off-load tap's ratio, up to 0.2 (0, which is exact).
        all_taps: `tap_sigma` holds for every transformer, even one that shows no taps.
        uncertain_capacitors: Each switched capacitor may be on or off, and nobody reads which.
        branch_uncertainty: A table of bus, to_bus, and a branch's own impedance_uncertainty or tap_sigma.
        corrections: Mend the case as `track()` found it, with `calibrate`.
        profiles: Learn the forecasts' errors from meter data, or from case or simbench. Give several to join
            files.
        meter_map: A table of meter and bus or device, and optionally phase and scale.
        profile_columns: Say what columns or channels are, as Fecha=date,Vertido=export kWh,Tarifa=skip. Also for
            `history`.
        profile_start: The first time, for a file that has no times.
        profile_step: The length of each reading, as 15min or 1h.
        profile_unit: Where the headings give none: MW (the default), kW, W, kWh a step, or pu of the case.
        profile_forecast: Your own forecast, as a table like the profiles.
        profile_times: Study so many typical times of the profiles as scenarios, in place of their mean.
        persistence: Use a filter, for errors that last this long (2h). With `profiles` or `history`, learn takes
            it from them.
        interval: The time between a meter's reports (15min).
        window: The reports of each meter that are used (8).
        meter_bias: The share of a meter's variance that never averages out (0).
        delay: The age of a new meter's latest report (0).
        target: voltage (the default), angle, flow, loading (in % of the rating), load, unbalance, or limits (by
            risk).
        objective: What to minimise: rms (the default), worst (the largest error at any bus), or loss (rms once a
            meter fails). Or an Objective.
        limits: Voltage limits in pu, as 0.95,1.05, in place of the case's.
        weights: A table of bus and weight; other buses weigh 1.
        scenarios: A table of operating points, all served by one layout.
        outages: Add a scenario for the loss of each branch: all, those at a level (110kV), or a list
            (4-5,Line.t5).
        jobs: Processes that study the grids (one for each core).
        executor: A concurrent.futures.Executor or a Dask client, in place of `jobs`.
        solver: auto (the default), exact, swap, greedy, foas, npath, dp or exhaustive. Or, to place, a function
            that gets a Problem and returns sites.
        gap: Stop when this close to the best (0.01, or 1%).
        time_limit: Stop then, with the best so far and its bound.
        scheduler: Study them on this Dask cluster instead.
        resume: Keep each grid's results here, and use any that are.
        coordinates: A table of bus, x and y (or lon and lat), for pictures, tables and maps.

    Returns:
        A `Rollout`. A grid that cannot be studied is listed in its `failed`, and the others go on.

    Examples:
        >>> plan = gs.rollout(["case9", "ieee14"], m=2, jobs=1)
        >>> sum(len(grid.meters) for grid in plan.grids)
        2
    """

def track(
    case: Case,
    *,
    readings: TableSource | None = None,
    witness: str | Sequence[str] | None = None,
    calibrate: PathLike | None = None,
    preset: str = "paper",
    three_phase: bool = False,
    measurements: TableSource | Sequence[TableSource] | None = None,
    voltage_sigma: float | None = None,
    injection_sigma: float | None = None,
    flow_sigma: float | None = None,
    load_uncertainty: float | None = None,
    load_correlation: float | None = None,
    generation_correlation: float | None = None,
    source_sigma: float | None = None,
    free_swing: bool = False,
    free_angles: bool = False,
    fill_gaps: bool = False,
    impedance_uncertainty: float | None = None,
    impedance_correlation: float | None = None,
    tap_sigma: float | None = None,
    all_taps: bool = False,
    uncertain_capacitors: bool = False,
    branch_uncertainty: TableSource | None = None,
    corrections: PathLike | None = None,
    profiles: TableSource | Sequence[TableSource] | None = None,
    meter_map: TableSource | None = None,
    profile_columns: str | Mapping[str, str] | None = None,
    profile_start: str | None = None,
    profile_step: str | None = None,
    profile_unit: str | None = None,
    profile_forecast: TableSource | Sequence[TableSource] | None = None,
    persistence: Time | None = None,
    interval: Time | None = None,
    window: int | None = None,
    meter_bias: float | None = None,
    limits: str | Sequence[float] | None = None,
    coordinates: TableSource | ByBus | None = None,
) -> Track:
    """Estimate the grid at every time of its meters' readings, find faulty meters, and check the stated accuracy.

    Args:
        case: Anything that `load_case` takes.
        readings: A table of time and each meter's name. Without one, an empty table is made.
        witness: Keep these meters out of the estimate, and judge it on them. * matches any text.
        calibrate: Save what never changes, for `corrections` (.json).
        preset: paper (the default), or field: an uncertain source, errors that move together, and finer voltage
            meters.
        three_phase: Model each phase of a pandapower net with zero-sequence data.
        measurements: A file, case (its own meters), matpower14, full, feeder, forecasts, taps or net. Several are
            combined.
        voltage_sigma: The deviation of a built-in set's voltages (0.01).
        load_uncertainty: The deviation of a load's forecast (0.3, or 30%).
        load_correlation: How far the loads' errors move together (0).
        generation_correlation: The same for generators (0).
        source_sigma: The source's voltage is known to this (0, which is exact).
        free_swing: The source's voltage is known only through the voltage readings.
        free_angles: Keep one angle reference in each island, or none where phasor readings bring one.
        impedance_uncertainty: The deviation of each line's impedance, up to 0.5 (0, which is exact).
        impedance_correlation: How far the lines err together (0).
        tap_sigma: The deviation of each off-load tap's ratio, up to 0.2 (0, which is exact).
        all_taps: `tap_sigma` holds for every transformer, even one that shows no taps.
        uncertain_capacitors: Each switched capacitor may be on or off, and nobody reads which.
        branch_uncertainty: A table of bus, to_bus, and a branch's own impedance_uncertainty or tap_sigma.
        corrections: Mend the case as `track()` found it, with `calibrate`.
        profiles: Learn the forecasts' errors from meter data, or from case or simbench. Give several to join
            files.
        meter_map: A table of meter and bus or device, and optionally phase and scale.
        profile_columns: Say what columns or channels are, as Fecha=date,Vertido=export kWh,Tarifa=skip. Also for
            `history`.
        profile_start: The first time, for a file that has no times.
        profile_step: The length of each reading, as 15min or 1h.
        profile_unit: Where the headings give none: MW (the default), kW, W, kWh a step, or pu of the case.
        profile_forecast: Your own forecast, as a table like the profiles.
        persistence: Use a filter, for errors that last this long (2h). With `profiles` or `history`, learn takes
            it from them.
        interval: The time between a meter's reports (15min).
        window: The reports of each meter that are used (8).
        meter_bias: The share of a meter's variance that never averages out (0).
        limits: Voltage limits in pu, as 0.95,1.05, in place of the case's.
        coordinates: A table of bus, x and y (or lon and lat), for pictures, tables and maps.

    Returns:
        A `Track`. Without `readings` it has no times, and its table is the empty one to fill in.

    Examples:
        >>> gs.track("case9", measurements=gs.place("case9", m=1)).to_frame().columns[0]
        'time'
    """

def covariance(
    case: Case,
    *,
    preset: str = "paper",
    three_phase: bool = False,
    measurements: TableSource | Sequence[TableSource] | None = None,
    voltage_sigma: float | None = None,
    injection_sigma: float | None = None,
    flow_sigma: float | None = None,
    load_uncertainty: float | None = None,
    load_correlation: float | None = None,
    generation_correlation: float | None = None,
    source_sigma: float | None = None,
    free_swing: bool = False,
    free_angles: bool = False,
    fill_gaps: bool = False,
    impedance_uncertainty: float | None = None,
    impedance_correlation: float | None = None,
    tap_sigma: float | None = None,
    all_taps: bool = False,
    uncertain_capacitors: bool = False,
    branch_uncertainty: TableSource | None = None,
    corrections: PathLike | None = None,
    profiles: TableSource | Sequence[TableSource] | None = None,
    meter_map: TableSource | None = None,
    profile_columns: str | Mapping[str, str] | None = None,
    profile_start: str | None = None,
    profile_step: str | None = None,
    profile_unit: str | None = None,
    profile_forecast: TableSource | Sequence[TableSource] | None = None,
    buses: Sequence[int | str] | None = None,
) -> pd.DataFrame:
    """Compute the covariance of the estimated voltage magnitudes, with the existing measurements: the paper's Λ.

    Args:
        case: Anything that `load_case` takes.
        preset: paper (the default), or field: an uncertain source, errors that move together, and finer voltage
            meters.
        three_phase: Model each phase of a pandapower net with zero-sequence data.
        measurements: A file, case (its own meters), matpower14, full, feeder, forecasts, taps or net. Several are
            combined.
        voltage_sigma: The deviation of a built-in set's voltages (0.01).
        injection_sigma: The deviation of its injections (0.015).
        flow_sigma: The deviation of its flows (0.02).
        load_uncertainty: The deviation of a load's forecast (0.3, or 30%).
        load_correlation: How far the loads' errors move together (0).
        generation_correlation: The same for generators (0).
        source_sigma: The source's voltage is known to this (0, which is exact).
        free_swing: The source's voltage is known only through the voltage readings.
        free_angles: Keep one angle reference in each island, or none where phasor readings bring one.
        fill_gaps: Add pseudo-measurements where the grid is not observable.
        impedance_uncertainty: The deviation of each line's impedance, up to 0.5 (0, which is exact).
        impedance_correlation: How far the lines err together (0).
        tap_sigma: The deviation of each off-load tap's ratio, up to 0.2 (0, which is exact).
        all_taps: `tap_sigma` holds for every transformer, even one that shows no taps.
        uncertain_capacitors: Each switched capacitor may be on or off, and nobody reads which.
        branch_uncertainty: A table of bus, to_bus, and a branch's own impedance_uncertainty or tap_sigma.
        corrections: Mend the case as `track()` found it, with `calibrate`.
        profiles: Learn the forecasts' errors from meter data, or from case or simbench. Give several to join
            files.
        meter_map: A table of meter and bus or device, and optionally phase and scale.
        profile_columns: Say what columns or channels are, as Fecha=date,Vertido=export kWh,Tarifa=skip. Also for
            `history`.
        profile_start: The first time, for a file that has no times.
        profile_step: The length of each reading, as 15min or 1h.
        profile_unit: Where the headings give none: MW (the default), kW, W, kWh a step, or pu of the case.
        profile_forecast: Your own forecast, as a table like the profiles.
        buses: Only these buses. Without it the case may have up to 4,000.

    Returns:
        A data frame in pu², with a row and a column for each bus, or on three phases for each bus and phase. Those of
        an exact source are 0. `attrs["notes"]` has the notes, and any doubt about the case is logged as a warning.

    Examples:
        >>> covariance = gs.covariance("ieee14")
        >>> round(100 * float(covariance.loc[8, 8]) ** 0.5, 2)  # in % of nominal
        1.0
    """

class Study:
    """A case with its model built, for many questions in a row.

    It takes the options of `place` that describe the grid, its meters and the error. Each method gives what the
    function of its name would give with those options, and leaves aside any that it has no use for.

    Examples:
        >>> study = gs.Study("ieee14")
        >>> study.place(4).buses
        [8, 10, 14, 12]
        >>> round(study.score([2, 6, 7, 9]).rms_after, 2)
        0.6
    """

    def __init__(
        self,
        case: Case | Cases | Matrix | None = None,
        *,
        meter: TableSource | MeterKind | None = None,
        sigma: float | Figures | None = None,
        costs: float | Figures | None = None,
        years: float | None = None,
        candidates: Sites | None = None,
        exclude: Sites | None = None,
        require: Sites | None = None,
        preset: str = "paper",
        three_phase: bool = False,
        measurements: TableSource | Sequence[TableSource] | None = None,
        voltage_sigma: float | None = None,
        injection_sigma: float | None = None,
        flow_sigma: float | None = None,
        load_uncertainty: float | None = None,
        load_correlation: float | None = None,
        generation_correlation: float | None = None,
        source_sigma: float | None = None,
        free_swing: bool = False,
        free_angles: bool = False,
        fill_gaps: bool = False,
        impedance_uncertainty: float | None = None,
        impedance_correlation: float | None = None,
        tap_sigma: float | None = None,
        all_taps: bool = False,
        uncertain_capacitors: bool = False,
        branch_uncertainty: TableSource | None = None,
        corrections: PathLike | None = None,
        profiles: TableSource | Sequence[TableSource] | None = None,
        meter_map: TableSource | None = None,
        profile_columns: str | Mapping[str, str] | None = None,
        profile_start: str | None = None,
        profile_step: str | None = None,
        profile_unit: str | None = None,
        profile_forecast: TableSource | Sequence[TableSource] | None = None,
        profile_times: int | None = None,
        persistence: Time | None = None,
        interval: Time | None = None,
        window: int | None = None,
        meter_bias: float | None = None,
        delay: Time | None = None,
        target: str = "voltage",
        objective: str | Objective = "rms",
        limits: str | Sequence[float] | None = None,
        weights: TableSource | ByBus | None = None,
        scenarios: Scenarios | None = None,
        outages: Sites | None = None,
        covariance: TableSource | Matrix | None = None,
        history: TableSource | Matrix | None = None,
        transition: TableSource | Matrix | None = None,
        jobs: int | None = None,
        executor: Executor | None = None,
        coordinates: TableSource | ByBus | None = None,
    ) -> None:
        """Read the case and every table, and build the model.

        Args:
            meter: voltage (the default), pmu, flow, injection, current, tap, station, a sum as voltage+flow, or a
                catalogue. Or a MeterKind.
            sigma: Standard deviation: in pu for voltage (0.01), else a share of the reading (pmu 0.002, others 0.01).
                With no grid it is in the data's unit, and may be one for each site: a list, a dict or a series.
            costs: With no grid, the cost of a sensor at each site.
            years: Count a catalogue's yearly_cost over this many years.
            candidates: Only these: a list (8,10,Sawmill), a level (20kV), loads, generators, stations or a file.
            exclude: Never put a meter at these sites.
            require: Always have these meters; they count towards any limit.
            preset: paper (the default), or field: an uncertain source, errors that move together, and finer voltage
                meters.
            three_phase: Model each phase of a pandapower net with zero-sequence data.
            measurements: A file, case (its own meters), matpower14, full, feeder, forecasts, taps or net. Several are
                combined.
            voltage_sigma: The deviation of a built-in set's voltages (0.01).
            injection_sigma: The deviation of its injections (0.015).
            flow_sigma: The deviation of its flows (0.02).
            load_uncertainty: The deviation of a load's forecast (0.3, or 30%).
            load_correlation: How far the loads' errors move together (0).
            generation_correlation: The same for generators (0).
            source_sigma: The source's voltage is known to this (0, which is exact).
            free_swing: The source's voltage is known only through the voltage readings.
            free_angles: Keep one angle reference in each island, or none where phasor readings bring one.
            fill_gaps: Add pseudo-measurements where the grid is not observable.
            impedance_uncertainty: The deviation of each line's impedance, up to 0.5 (0, which is exact).
            impedance_correlation: How far the lines err together (0).
            tap_sigma: The deviation of each off-load tap's ratio, up to 0.2 (0, which is exact).
            all_taps: `tap_sigma` holds for every transformer, even one that shows no taps.
            uncertain_capacitors: Each switched capacitor may be on or off, and nobody reads which.
            branch_uncertainty: A table of bus, to_bus, and a branch's own impedance_uncertainty or tap_sigma.
            corrections: Mend the case as `track()` found it, with `calibrate`.
            profiles: Learn the forecasts' errors from meter data, or from case or simbench. Give several to join
                files.
            meter_map: A table of meter and bus or device, and optionally phase and scale.
            profile_columns: Say what columns or channels are, as Fecha=date,Vertido=export kWh,Tarifa=skip. Also for
                `history`.
            profile_start: The first time, for a file that has no times.
            profile_step: The length of each reading, as 15min or 1h.
            profile_unit: Where the headings give none: MW (the default), kW, W, kWh a step, or pu of the case.
            profile_forecast: Your own forecast, as a table like the profiles.
            profile_times: Study so many typical times of the profiles as scenarios, in place of their mean.
            persistence: Use a filter, for errors that last this long (2h). With `profiles` or `history`, learn takes
                it from them.
            interval: The time between a meter's reports (15min).
            window: The reports of each meter that are used (8).
            meter_bias: The share of a meter's variance that never averages out (0).
            delay: The age of a new meter's latest report (0).
            target: voltage (the default), angle, flow, loading (in % of the rating), load, unbalance, or limits (by
                risk).
            objective: What to minimise: rms (the default), worst (the largest error at any bus), or loss (rms once a
                meter fails). Or an Objective.
            limits: Voltage limits in pu, as 0.95,1.05, in place of the case's.
            weights: A table of bus and weight; other buses weigh 1.
            scenarios: A table of operating points, all served by one layout.
            outages: Add a scenario for the loss of each branch: all, those at a level (110kV), or a list
                (4-5,Line.t5).
            covariance: A covariance matrix (CSV, xlsx, npy), in place of a case.
            history: A table of time by site, in place of a case.
            transition: The matrix A of x(t+1) = A x(t) + w, for a step of one `interval`.
            jobs: Processes for scenarios, trials and regional bounds.
            executor: A concurrent.futures.Executor or a Dask client, in place of `jobs`.
            coordinates: A table of bus, x and y (or lon and lat), for pictures, tables and maps.
        """

    def score(
        self,
        layout: Sites,
    ) -> Score:
        """The error that a layout leaves, in all and at each bus. It does not search for a better one.

        Args:
            layout: A list of sites, the same as text ("8,10,12"), a file, a data frame or an earlier result.

        Returns:
            A `Score`.
        """

    def place(
        self,
        m: int | None = None,
        *,
        budget: float | None = None,
        target_error: float | None = None,
        cheapest: bool = False,
        candidates: Sites | None = None,
        exclude: Sites | None = None,
        require: Sites | None = None,
        objective: str | Objective | None = None,
        solver: str | OwnSolver = "auto",
        gap: float | None = None,
        time_limit: float | None = None,
    ) -> Placement:
        """Choose `m` meters, those within a `budget`, or the fewest or `cheapest` that reach a `target_error`.

        Args:
            m: The number of meters.
            budget: The most that the meters may cost together.
            target_error: The fewest meters that bring the RMS error to this, in % of nominal.
            cheapest: Reach `target_error` at the least cost, not the fewest meters.
            candidates: Only these: a list (8,10,Sawmill), a level (20kV), loads, generators, stations or a file.
            exclude: Never put a meter at these sites.
            require: Always have these meters; they count towards any limit.
            objective: What to minimise: rms (the default), worst (the largest error at any bus), or loss (rms once a
                meter fails). Or an Objective.
            solver: auto (the default), exact, swap, greedy, foas, npath, dp or exhaustive. Or, to place, a function
                that gets a Problem and returns sites.
            gap: Stop when this close to the best (0.01, or 1%).
            time_limit: Stop then, with the best so far and its bound.
        """

    def sweep(
        self,
        max_m: int | None = None,
        *,
        budget: float | None = None,
        candidates: Sites | None = None,
        exclude: Sites | None = None,
        require: Sites | None = None,
        objective: str | Objective | None = None,
        solver: Sequence[str | OwnSolver] = (),
    ) -> Sweep:
        """The error for 1 to `max_m` meters (20 by default), or for budgets up to `budget`.

        Args:
            max_m: The largest number of meters (20).
            budget: Sweep the budget up to this.
            candidates: Only these: a list (8,10,Sawmill), a level (20kV), loads, generators, stations or a file.
            exclude: Never put a meter at these sites.
            require: Always have these meters; they count towards any limit.
            objective: What to minimise: rms (the default), worst (the largest error at any bus), or loss (rms once a
                meter fails). Or an Objective.
            solver: Such as greedy,dp. By default auto and the paper's quick ones. Any may be a function that gets a
                Problem and returns sites.
        """

    def compare(
        self,
        layouts: Sequence[Sites] | Mapping[str, Sites] = (),
        *,
        hold_out: str = "alternate",
        loading_limit: float = 100.0,
        candidates: Sites | None = None,
        exclude: Sites | None = None,
        objective: str | Objective | None = None,
        solver: str | OwnSolver = "auto",
        gap: float | None = None,
        time_limit: float | None = None,
    ) -> Comparison:
        """Score a list of `layouts`, or a dict of them by name, and find the best of each one's count or cost.

        Args:
            hold_out: What a back-test replays: alternate weeks (the default), or the last half.
            loading_limit: A branch is overloaded above this share of its rating (100).
            candidates: Only these: a list (8,10,Sawmill), a level (20kV), loads, generators, stations or a file.
            exclude: Never put a meter at these sites.
            objective: What to minimise: rms (the default), worst (the largest error at any bus), or loss (rms once a
                meter fails). Or an Objective.
            solver: auto (the default), exact, swap, greedy, foas, npath, dp or exhaustive. Or, to place, a function
                that gets a Problem and returns sites.
            gap: Stop when this close to the best (0.01, or 1%).
            time_limit: Stop then, with the best so far and its bound.
        """

    def validate(
        self,
        layout: Sites | None = None,
        *,
        budget: float | None = None,
        m: int | None = None,
        hold_out: str = "alternate",
        loading_limit: float = 100.0,
        trials: int | None = None,
        seed: int = 0,
        candidates: Sites | None = None,
        exclude: Sites | None = None,
        require: Sites | None = None,
        objective: str | Objective | None = None,
    ) -> Validation:
        """Run the nonlinear estimator on simulated readings, with a `layout` or with the best for `m` or `budget`.

        Args:
            budget: The most that the meters may cost together.
            m: The number of meters.
            hold_out: What a back-test replays: alternate weeks (the default), or the last half.
            loading_limit: A branch is overloaded above this share of its rating (100).
            trials: Sets of noisy readings (400), or the most times that a back-test replays.
            seed: The seed of the noise (0).
            candidates: Only these: a list (8,10,Sawmill), a level (20kV), loads, generators, stations or a file.
            exclude: Never put a meter at these sites.
            require: Always have these meters; they count towards any limit.
            objective: What to minimise: rms (the default), worst (the largest error at any bus), or loss (rms once a
                meter fails). Or an Objective.
        """

    def cover(
        self,
        *,
        measurements: TableSource | Sequence[TableSource] | None = None,
        meter: TableSource | None = None,
        years: float | None = None,
        zero_injections: bool = False,
        twice: bool = False,
        candidates: Sites | None = None,
        exclude: Sites | None = None,
        require: Sites | None = None,
        time_limit: float = 60.0,
    ) -> Cover:
        """The fewest PMUs that see every bus, or the fewest meters that make the given `measurements` observable.

        Args:
            measurements: In place of the rule: add the fewest meters that make these measurements observable.
            meter: A catalogue of prices. With `measurements` it may have any devices, or be a kind (pmu).
            years: Count a catalogue's yearly_cost over this many years.
            zero_injections: Let a bus with no load or generator reveal one more bus.
            twice: See every bus twice, so that any one PMU may fail.
            candidates: Only these: a list (8,10,Sawmill), a level (20kV), loads, generators, stations or a file.
            exclude: Never put a meter at these sites.
            require: Always have these meters; they count towards any limit.
            time_limit: Stop then, with the best so far (60).
        """

    def estimate(
        self,
    ) -> Estimate:
        """The voltages and their standard deviations, with the existing measurements alone."""
