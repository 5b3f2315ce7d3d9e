"""Every option, declared once. A field is a keyword of the Python function and a flag of the command.

A question checks its values when it is made, and how they go together. Files are read later.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import KW_ONLY, MISSING, Field, dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar

from gridsense.arguments import (
    COVER_TIME_LIMIT,
    MAX_IMPEDANCE_UNCERTAINTY,
    MAX_SIGMA,
    MAX_TAP_SIGMA,
    ByBus,
    BySite,
    Case,
    Cases,
    Figures,
    Grids,
    InMemory,
    Matrix,
    OwnSolver,
    Sites,
    TableSource,
    Time,
    is_path,
)
from gridsense.errors import InputError, mention, refuse_unused
from gridsense.files.tracking import PathLike
from gridsense.question.options import (
    Checker,
    Choice,
    Choices,
    Count,
    Duration,
    Moment,
    NameOrObject,
    Number,
    NumberBySite,
    Roles,
    Share,
    SiteList,
    Sources,
    Switch,
    VoltageLimits,
    as_typed,
    option,
    several,
)

if TYPE_CHECKING:  # they need NumPy, which --help must not wait for
    from gridsense.meters.kinds import MeterKind
    from gridsense.placement.problem.public import Objective

#: The groups of --help, in order.
PANELS = (
    HOW_MANY := "How many",
    READINGS := "Readings over time",
    SIMULATION := "Simulation",
    RULE := "Rule",
    METERS := "New meters",
    SITES := "Where they may go",
    EXISTING := "What the grid has already",
    NETWORK := "How well the network is known",
    PROFILES := "Load profiles",
    TIME := "Filters and late meters",
    COUNTS := "Which error counts",
    NO_GRID := "Without a grid",
    SEARCH := "Search",
    OUTPUT := "Output",
)

OBJECTIVES = ("rms", "worst", "loss")
TARGETS = ("voltage", "angle", "flow", "loading", "load", "unbalance", "limits")
SOLVERS = ("auto", "foas", "greedy", "npath", "dp", "exhaustive", "swap", "exact")
MAX_WINDOW = 500
#: The options that say how to read and use `profiles`.
PROFILE_OPTIONS = (
    "meter_map",
    "profile_columns",
    "profile_start",
    "profile_step",
    "profile_unit",
    "profile_forecast",
    "profile_times",
)
#: The options that most studies use. --help shows these, and --help-all the others too.
COMMON_OPTIONS = (
    *("m", "max_m", "budget", "target_error", "visit_cost", "trials", "zero_injections", "twice"),
    *("preset", "measurements", "profiles", "meter", "sigma", "candidates"),
    *("readings", "witness", "calibrate"),
    *("as_json", "out", "plot", "report"),
)
#: What each preset assumes where no option says otherwise.
PRESETS: dict[str, dict[str, float]] = {
    "paper": {},
    "field": {
        "source_sigma": 0.003,
        "new_voltage_sigma": 0.002,
        "load_correlation": 0.3,
        "generation_correlation": 0.8,
    },
}

_FILE = Checker()
_THREE_PHASE_HELP = "Model each phase of a pandapower net with zero-sequence data."
_SCENARIOS_HELP = "A table of operating points, all served by one layout."
_OUTAGES_HELP = "Add a scenario for the loss of each branch: all, those at a level (110kV), or a list (4-5,Line.t5)."
_YEARS = Number(positive=True, most=1000)
_COORDINATES_HELP = "A table of bus, x and y (or lon and lat), for pictures, tables and maps."
_YEARS_HELP = "Count a catalogue's yearly_cost over this many years."
Scenarios = TableSource | Cases | Mapping[str, Case | tuple[Case, float]]
_LIMITS = VoltageLimits(), COUNTS, "LOW,HIGH", "Voltage limits in pu, as 0.95,1.05, in place of the case's."
_PER_UNIT = Number(per_cent=0.01, positive=True, least=1e-12, most=MAX_SIGMA)


@dataclass(frozen=True, eq=False)
class Question:
    """The arguments of a study. One that is None or False counts as not given."""

    #: Options that this question inherits but has no use for, each with the reason.
    unused: ClassVar[Mapping[str, str]] = {}

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            declared = item.metadata.get("option")
            if value is None or value is False:
                value = None if item.default is MISSING else item.default
            else:
                checker = declared.kind if declared else _FILE
                value = checker.checked(mention(item.name), value)
            object.__setattr__(self, item.name, value)
        for name, reason in self.unused.items():
            self.refuse([name], reason)
        self.check()

    def check(self) -> None:
        """Refuse options that do not go together."""

    @classmethod
    def ordered_fields(cls) -> list[Field[Any]]:
        """The positional arguments, then the options by panel."""
        panels = {item.name: getattr(item.metadata.get("option"), "panel", "") for item in fields(cls)}
        return sorted(fields(cls), key=lambda item: (item.kw_only, ("", *PANELS).index(panels[item.name])))

    @property
    def given(self) -> dict[str, object]:
        """The arguments that are not at their defaults."""
        given = {}
        for item in self.ordered_fields():
            value = getattr(self, item.name)
            is_default = type(value) is type(item.default) and value == item.default
            if value is not None and not is_default:
                given[item.name] = value
        return given

    @property
    def recorded(self) -> dict[str, object]:
        """The arguments that decide the result, as a command line would give them."""
        typed = {name: as_typed(value) for name, value in self.given.items() if name not in ("jobs", "executor")}
        lists_of_cases = [
            name for name in ("case", "grids", "scenarios") if isinstance(self.given.get(name), tuple | list)
        ]
        return typed | {name: InMemory(typed[name]) for name in lists_of_cases}

    def refuse(self, names: Iterable[str], reason: str) -> None:
        refuse_unused(self.given, names, reason)


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasurementOptions(Question):
    """What the grid has already."""

    preset: str = option(
        Choice(tuple(PRESETS)),
        EXISTING,
        "NAME",
        "paper (the default), or field: an uncertain source, errors that move together, and finer voltage meters.",
        default="paper",
    )
    three_phase: bool = option(Switch(), EXISTING, help=_THREE_PHASE_HELP)
    measurements: TableSource | Sequence[TableSource] | None = option(
        Sources(),
        EXISTING,
        "SET",
        "A file, case (its own meters), matpower14, full, feeder, forecasts, taps or net. Several are combined.",
    )
    voltage_sigma: float | None = option(
        _PER_UNIT, EXISTING, "PU", "The deviation of a built-in set's voltages (0.01)."
    )
    injection_sigma: float | None = option(_PER_UNIT, EXISTING, "PU", "The deviation of its injections (0.015).")
    flow_sigma: float | None = option(_PER_UNIT, EXISTING, "PU", "The deviation of its flows (0.02).")
    load_uncertainty: float | None = option(
        Share(positive=True, least=1e-12), EXISTING, "SHARE", "The deviation of a load's forecast (0.3, or 30%)."
    )
    load_correlation: float | None = option(Share(), EXISTING, "SHARE", "How far the loads' errors move together (0).")
    generation_correlation: float | None = option(Share(), EXISTING, "SHARE", "The same for generators (0).")
    source_sigma: float | None = option(
        Number(per_cent=0.01, most=1.0), EXISTING, "PU", "The source's voltage is known to this (0, which is exact)."
    )
    impedance_uncertainty: float | None = option(
        Share(largest=MAX_IMPEDANCE_UNCERTAINTY),
        NETWORK,
        "SHARE",
        "The deviation of each line's impedance, up to 0.5 (0, which is exact).",
    )
    impedance_correlation: float | None = option(Share(), NETWORK, "SHARE", "How far the lines err together (0).")
    tap_sigma: float | None = option(
        Share(largest=MAX_TAP_SIGMA),
        NETWORK,
        "S",
        "The deviation of each off-load tap's ratio, up to 0.2 (0, which is exact).",
    )
    all_taps: bool = option(
        Switch(), NETWORK, help="`tap_sigma` holds for every transformer, even one that shows no taps."
    )
    uncertain_capacitors: bool = option(
        Switch(), NETWORK, help="Each switched capacitor may be on or off, and nobody reads which."
    )
    branch_uncertainty: TableSource | None = option(
        _FILE, NETWORK, "FILE", "A table of bus, to_bus, and a branch's own impedance_uncertainty or tap_sigma."
    )
    corrections: PathLike | None = option(
        _FILE, NETWORK, "FILE", "Mend the case as `track()` found it, with `calibrate`."
    )
    profiles: TableSource | Sequence[TableSource] | None = option(
        Sources(),
        PROFILES,
        "FILE",
        "Learn the forecasts' errors from meter data, or from case or simbench. Give several to join files.",
    )
    meter_map: TableSource | None = option(
        _FILE, PROFILES, "FILE", "A table of meter and bus or device, and optionally phase and scale."
    )
    profile_columns: str | Mapping[str, str] | None = option(
        Roles(),
        PROFILES,
        "HEADING=ROLE",
        "Say what columns or channels are, as Fecha=date,Vertido=export kWh,Tarifa=skip. Also for `history`.",
    )
    profile_start: str | None = option(Moment(), PROFILES, "TIME", "The first time, for a file that has no times.")
    profile_step: str | None = option(Duration(), PROFILES, "STEP", "The length of each reading, as 15min or 1h.")
    profile_unit: str | None = option(
        Choice(("mw", "kw", "w", "mwh", "kwh", "wh", "pu")),
        PROFILES,
        "UNIT",
        "Where the headings give none: MW (the default), kW, W, kWh a step, or pu of the case.",
    )
    profile_forecast: TableSource | Sequence[TableSource] | None = option(
        Sources(), PROFILES, "FILE", "Your own forecast, as a table like the profiles."
    )
    free_swing: bool = option(
        Switch(), EXISTING, help="The source's voltage is known only through the voltage readings."
    )
    free_angles: bool = option(
        Switch(), EXISTING, help="Keep one angle reference in each island, or none where phasor readings bring one."
    )
    fill_gaps: bool = option(Switch(), EXISTING, help="Add pseudo-measurements where the grid is not observable.")

    def setting(self, name: str) -> float | None:
        """An option's value as given, or else the preset's, if it has one."""
        value = getattr(self, name, None)
        return PRESETS[self.preset].get(name) if value is None else value

    @property
    def has_time(self) -> bool:
        """Whether the estimator is a filter, which uses earlier reports too."""
        return self.setting("persistence") is not None or self.setting("transition") is not None

    @property
    def learns_persistence(self) -> bool:
        return getattr(self, "persistence", None) == "learn"

    @property
    def recorded(self) -> dict[str, object]:
        recorded = super().recorded
        for name in ("measurements", "profiles", "profile_forecast"):
            sources = [as_typed(source) for source in several(getattr(self, name))]
            if sources:
                recorded[name] = sources if len(sources) > 1 else sources[0]
        return recorded

    def _beside_a_history(self, names: Iterable[str]) -> list[str]:
        """These options, but for the one that serves a `history` too."""
        return [name for name in names if name != "profile_columns" or "history" not in self.given]

    def check(self) -> None:
        if self.measurements is not None and not several(self.measurements):
            raise InputError("`measurements` is an empty list. Name a set or a file, or leave it out.")
        for name in ("profiles", "profile_forecast"):
            if getattr(self, name) is not None and not several(getattr(self, name)):
                raise InputError(f"{mention(name)} is an empty list. Name a file, or leave it out.")
        if self.profiles is None:
            self.refuse(self._beside_a_history(PROFILE_OPTIONS), "there are no `profiles`.")
        if self.profile_start is not None and self.profile_step is None:
            raise InputError("`profile_start` needs `profile_step`, such as 15min or 1h.")
        if self.impedance_correlation and not self.impedance_uncertainty and self.branch_uncertainty is None:
            self.refuse(["impedance_correlation"], "the impedances are exact. Give `impedance_uncertainty` too.")
        if not self.tap_sigma:
            self.refuse(["all_taps"], "the taps are exact. Give `tap_sigma` too.")
        if self.free_swing and self.source_sigma == 0:
            raise InputError("`source_sigma` 0 makes the source exact, and `free_swing` frees it. Choose one.")
        if self.source_sigma and self.source_sigma < 1e-8:
            raise InputError("`source_sigma` must be 0, which is exact, or at least 1e-08.")


@dataclass(frozen=True, eq=False, kw_only=True)
class TimeOptions(MeasurementOptions):
    """A filter, which uses earlier reports too."""

    persistence: Time | None = option(
        Duration(word="learn"),
        TIME,
        "TIME",
        "Use a filter, for errors that last this long (2h). With `profiles` or `history`, learn takes it from them.",
    )
    interval: Time | None = option(Duration(), TIME, "TIME", "The time between a meter's reports (15min).")
    window: int | None = option(Count(most=MAX_WINDOW), TIME, "N", "The reports of each meter that are used (8).")
    meter_bias: float | None = option(
        Share(), TIME, "SHARE", "The share of a meter's variance that never averages out (0)."
    )

    def _check_the_filter(self) -> None:
        if not self.has_time:
            reason = "the estimator is static. To use earlier reports, say how long errors last, as `persistence` 2h."
            self.refuse(["interval", "window", "delay", "meter_bias"], reason)
        if self.learns_persistence and self.profiles is None and "history" not in self.given:
            raise InputError("`persistence=learn` needs `profiles` or a `history` to learn from. Or give a time: 2h.")


@dataclass(frozen=True, eq=False, kw_only=True)
class SiteOptions(Question):
    """Where meters may go, and where the buses are drawn."""

    candidates: Sites | None = option(
        SiteList(),
        SITES,
        "SITES",
        "Only these: a list (8,10,Sawmill), a level (20kV), loads, generators, stations or a file.",
    )
    exclude: Sites | None = option(SiteList(), SITES, "SITES", "Never put a meter at these sites.")
    require: Sites | None = option(
        SiteList(), SITES, "SITES", "Always have these meters; they count towards any limit."
    )
    coordinates: TableSource | ByBus | None = option(_FILE, OUTPUT, "FILE", _COORDINATES_HELP)


@dataclass(frozen=True, eq=False, kw_only=True)
class StudyOptions(TimeOptions, SiteOptions):
    """What may be added, and which error counts."""

    meter: TableSource | MeterKind | None = option(
        _FILE,
        METERS,
        "KIND",
        "voltage (the default), pmu, flow, injection, current, tap, station, a sum as voltage+flow, or a catalogue.",
        in_python="Or a MeterKind.",
    )
    sigma: float | Figures | None = option(
        NumberBySite(per_cent=0.01, most=MAX_SIGMA),
        METERS,
        "S",
        "Standard deviation: in pu for voltage (0.01), else a share of the reading (pmu 0.002, others 0.01).",
        in_python="With no grid it is in the data's unit, and may be one for each site: a list, a dict or a series.",
    )
    costs: float | Figures | None = option(
        NumberBySite(is_money=True), METERS, help="With no grid, the cost of a sensor at each site.", flags=None
    )
    years: float | None = option(_YEARS, METERS, "N", _YEARS_HELP)
    target: str = option(
        Choice(TARGETS),
        COUNTS,
        "WHAT",
        "voltage (the default), angle, flow, loading (in % of the rating), load, unbalance, or limits (by risk).",
        default="voltage",
    )
    objective: str | Objective = option(
        NameOrObject(OBJECTIVES),
        COUNTS,
        "WHAT",
        "What to minimise: rms (the default), worst (the largest error at any bus), or loss (rms once a meter fails).",
        default="rms",
        in_python="Or an Objective.",
    )
    limits: str | Sequence[float] | None = option(*_LIMITS)
    weights: TableSource | ByBus | None = option(
        _FILE, COUNTS, "FILE", "A table of bus and weight; other buses weigh 1."
    )
    scenarios: Scenarios | None = option(_FILE, COUNTS, "FILE", _SCENARIOS_HELP)
    outages: Sites | None = option(SiteList(), COUNTS, "BRANCHES", _OUTAGES_HELP)
    profile_times: int | None = option(
        Count(most=50),
        PROFILES,
        "N",
        "Study so many typical times of the profiles as scenarios, in place of their mean.",
    )
    delay: Time | None = option(Duration(may_be_zero=True), TIME, "TIME", "The age of a new meter's latest report (0).")
    covariance: TableSource | Matrix | None = option(
        _FILE, NO_GRID, "FILE", "A covariance matrix (CSV, xlsx, npy), in place of a case."
    )
    history: TableSource | Matrix | None = option(
        _FILE, NO_GRID, "FILE", "A table of time by site, in place of a case."
    )
    transition: TableSource | Matrix | None = option(
        _FILE, NO_GRID, "FILE", "The matrix A of x(t+1) = A x(t) + w, for a step of one `interval`."
    )
    jobs: int | None = option(Count(most=256), SEARCH, "N", "Processes for scenarios, trials and regional bounds.")
    executor: Executor | None = option(
        _FILE, SEARCH, help="A concurrent.futures.Executor or a Dask client, in place of `jobs`.", flags=None
    )

    def _refuse_figures_by_site(self) -> None:
        if self.costs is not None or isinstance(self.sigma, BySite):
            raise InputError(
                "`costs`, and a `sigma` for each site, are for a covariance or a history. On a grid, give `meter` a "
                "catalogue with the columns kind, bus, sigma and cost."
            )

    def _check_the_workers(self) -> None:
        if self.jobs is not None and self.executor is not None:
            raise InputError("Give jobs or an executor, not both.")
        if self.executor is not None and not any(hasattr(self.executor, name) for name in ("submit", "get_executor")):
            raise InputError(f"executor must be a concurrent.futures.Executor, not a {type(self.executor).__name__}.")


@dataclass(frozen=True, eq=False)
class StudyQuestion(StudyOptions):
    """About a case, a list of cases, a covariance or a history."""

    case: Case | Cases | Matrix | None = None

    @property
    def has_grid(self) -> bool:
        return self.case is not None and not hasattr(self.case, "__array__")

    def check(self) -> None:
        super().check()
        self._check_the_subject()
        self._check_the_time()
        self._check_the_workers()

    def _check_the_subject(self) -> None:
        sources = {"a case": self.case, "`covariance`": self.covariance, "`history`": self.history}
        named = [name for name, source in sources.items() if source is not None]
        if not named:
            raise InputError("Give a case, such as ieee14, or else `covariance` or `history`.")
        if len(named) > 1:
            raise InputError(f"Give {' or '.join(named)}, not more than one.")
        if hasattr(self.case, "itertuples"):
            raise InputError("A data frame could be a covariance or a history. Pass it as covariance= or history=.")
        if isinstance(self.case, tuple) and self.scenarios is not None:
            raise InputError("A list of cases is a list of scenarios already. Give it or scenarios=, not both.")
        if self.profiles is not None and isinstance(self.case, tuple):
            raise InputError("`profiles` gives the loads of one case, not of a list. Give one case.")
        if not self.has_grid:
            for_grids = self._beside_a_history(item.name for item in fields(MeasurementOptions))
            for_grids += ["target", "scenarios", "outages", "limits", "loading_limit", "coordinates"]
            self.refuse(for_grids, "a covariance or a history has no grid. Drop it, or give a case.")
        else:
            self._refuse_figures_by_site()

    def _check_the_time(self) -> None:
        self._check_the_filter()
        if self.has_grid:
            self.refuse(["transition"], "it is for a covariance or a history. For a case, give `persistence`.")
        if self.transition is not None and self.persistence is not None:
            raise InputError("`transition` and `persistence` both say how the errors go on in time. Give one.")


@dataclass(frozen=True, eq=False, kw_only=True)
class SearchOptions(Question):
    solver: str | OwnSolver = option(
        NameOrObject(SOLVERS),
        SEARCH,
        "NAME",
        "auto (the default), exact, swap, greedy, foas, npath, dp or exhaustive.",
        default="auto",
        in_python="Or, to place, a function that gets a Problem and returns sites.",
    )
    gap: float | None = option(
        Share(may_be_whole=False), SEARCH, "SHARE", "Stop when this close to the best (0.01, or 1%)."
    )
    time_limit: float | None = option(Number(), SEARCH, "SECONDS", "Stop then, with the best so far and its bound.")


@dataclass(frozen=True, eq=False, kw_only=True)
class BudgetOption(Question):
    budget: float | None = option(
        Number(is_money=True), HOW_MANY, "COST", "The most that the meters may cost together."
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class BackTestOptions(StudyOptions):
    """How a layout is tried out."""

    hold_out: str = option(
        Choice(("alternate", "last")),
        SIMULATION,
        "PART",
        "What a back-test replays: alternate weeks (the default), or the last half.",
        default="alternate",
    )
    loading_limit: float = option(
        Number(per_cent=1, positive=True, most=1e6),
        SIMULATION,
        "PERCENT",
        "A branch is overloaded above this share of its rating (100).",
        default=100.0,
    )

    def check(self) -> None:
        super().check()
        if self.profiles is None and self.history is None:
            self.refuse(["hold_out"], "there are no `profiles` and no `history` to replay.")


_METER_COUNT = Count(), HOW_MANY, "M", "The number of meters."


@dataclass(frozen=True, eq=False)
class PlaceQuestion(SearchOptions, BudgetOption, StudyQuestion):
    m: int | None = option(*_METER_COUNT)
    _: KW_ONLY
    target_error: float | None = option(
        Number(per_cent=1, positive=True),
        HOW_MANY,
        "X",
        "The fewest meters that bring the RMS error to this, in % of nominal.",
    )
    cheapest: bool = option(Switch(), HOW_MANY, help="Reach `target_error` at the least cost, not the fewest meters.")

    def check(self) -> None:
        is_limited = self.m is not None or self.budget is not None
        if self.target_error is not None and is_limited:
            raise InputError("`target_error` finds the number of meters itself. Drop `m` and `budget`, or drop it.")
        if self.cheapest and self.target_error is None:
            raise InputError("`cheapest` finds the least cost that reaches an error. Give that as `target_error`.")
        if self.target_error is None and not is_limited:
            raise InputError("Say how many meters to place (`m` 4), or give `budget` or `target_error`.")
        super().check()


@dataclass(frozen=True, eq=False)
class SweepQuestion(StudyQuestion):
    max_m: int | None = option(Count(), HOW_MANY, "M", "The largest number of meters (20).", ["--max-m", "-m"])
    _: KW_ONLY
    budget: float | None = option(
        Number(is_money=True, positive=True), HOW_MANY, "COST", "Sweep the budget up to this."
    )
    solver: Sequence[str | OwnSolver] = option(
        Choices(SOLVERS),
        SEARCH,
        "NAMES",
        "Such as greedy,dp. By default auto and the paper's quick ones.",
        default=(),
        in_python="Any may be a function that gets a Problem and returns sites.",
    )


@dataclass(frozen=True, eq=False)
class CompareQuestion(SearchOptions, BackTestOptions, StudyQuestion):
    unused: ClassVar[Mapping[str, str]] = {"require": "the layouts are given. Add those meters to each layout."}

    layouts: Sequence[Sites] | Mapping[str, Sites] = ()

    @property
    def recorded(self) -> dict[str, object]:
        layouts = self.layouts.values() if isinstance(self.layouts, Mapping) else self.layouts
        return super().recorded | {"layouts": list(map(as_typed, layouts))}

    def check(self) -> None:
        super().check()
        if self.profiles is None:
            self.refuse(["loading_limit"], "a comparison counts overloads only in the back-test of `profiles`.")


@dataclass(frozen=True, eq=False)
class ValidateQuestion(BudgetOption, BackTestOptions, StudyQuestion):
    unused: ClassVar[Mapping[str, str]] = {
        "coordinates": "validate draws no diagram.",
        "profile_times": "a back-test replays every time.",
    }

    layout: Sites | None = None
    _: KW_ONLY
    m: int | None = option(*_METER_COUNT)
    trials: int | None = option(
        Count(10, 1_000_000),
        SIMULATION,
        "N",
        "Sets of noisy readings (400), or the most times that a back-test replays.",
    )
    seed: int = option(Count(least=0), SIMULATION, "N", "The seed of the noise (0).", default=0)

    def check(self) -> None:
        if (self.layout is None) == (self.m is None and self.budget is None):
            raise InputError("Give a layout to check, such as 8,10,12,14, or else `m` or `budget` to place one first.")
        if self.layout is not None:
            self.refuse(["candidates", "exclude", "require", "objective"], "the layout is given.")
        super().check()
        if self.profiles is not None:
            self.refuse(["scenarios", "outages"], "a back-test replays the times of the profiles.")
        if not self.has_grid and self.history is None and not self.has_time:
            raise InputError("validate needs a case, a `history` to replay, or a `transition` to simulate.")


@dataclass(frozen=True, eq=False)
class RolloutQuestion(SearchOptions, BudgetOption, StudyOptions):
    """The options of a study hold for every grid, and are checked together once a grid's own files are known."""

    unused: ClassVar[Mapping[str, str]] = dict.fromkeys(
        ("covariance", "history", "transition"), "a rollout is of grids."
    )

    grids: Grids
    m: int | None = option(Count(), HOW_MANY, "M", "The number of meters, in all the grids together.")
    _: KW_ONLY
    target_error: float | None = option(
        Number(per_cent=1, positive=True),
        HOW_MANY,
        "X",
        "The cheapest way to bring each grid to this, in % of nominal.",
    )
    cheapest: bool = option(Switch(), HOW_MANY, help="As for place. A rollout always looks for the least cost.")
    visit_cost: float | None = option(
        Number(is_money=True), HOW_MANY, "COST", "What is paid once for each grid that gets any meter (0)."
    )
    areas: TableSource | None = option(
        _FILE,
        HOW_MANY,
        "PARTS",
        "The parts of one network: stations (the default), feeders, or a table of bus and area.",
    )
    jobs: int | None = option(Count(most=256), SEARCH, "N", "Processes that study the grids (one for each core).")
    scheduler: str | None = option(_FILE, SEARCH, "ADDRESS", "Study them on this Dask cluster instead.")
    resume: PathLike | None = option(_FILE, SEARCH, "FOLDER", "Keep each grid's results here, and use any that are.")

    @property
    def recorded(self) -> dict[str, object]:
        return {name: value for name, value in super().recorded.items() if name not in ("scheduler", "resume")}

    def check(self) -> None:
        if sum(own is not None for own in (self.m, self.budget, self.target_error)) != 1:
            raise InputError("Say what to share among the grids. Give one of `m`, `budget` and `target_error`.")
        if self.target_error is None:
            self.refuse(["cheapest"], "there is no `target_error` to reach.")
        if sum(own is not None for own in (self.jobs, self.scheduler, self.executor)) > 1:
            raise InputError("Give one of `jobs`, `scheduler` and an executor, not several.")
        if self.resume is not None and not is_path(self.resume):
            raise InputError("`resume` takes the path of a folder.")
        self._refuse_figures_by_site()
        self._check_the_workers()


@dataclass(frozen=True, eq=False)
class CoverQuestion(SiteOptions):
    case: Case | Cases
    _: KW_ONLY
    measurements: TableSource | Sequence[TableSource] | None = option(
        Sources(), RULE, "FILE", "In place of the rule: add the fewest meters that make these measurements observable."
    )
    meter: TableSource | None = option(
        _FILE, RULE, "KIND", "A catalogue of prices. With `measurements` it may have any devices, or be a kind (pmu)."
    )
    years: float | None = option(_YEARS, RULE, "N", _YEARS_HELP)
    three_phase: bool = option(Switch(), RULE, help=_THREE_PHASE_HELP)
    scenarios: Scenarios | None = option(_FILE, RULE, "FILE", _SCENARIOS_HELP)
    outages: Sites | None = option(SiteList(), RULE, "BRANCHES", _OUTAGES_HELP)
    zero_injections: bool = option(Switch(), RULE, help="Let a bus with no load or generator reveal one more bus.")
    twice: bool = option(
        Switch(), RULE, help="See every bus twice, so that any one PMU may fail.", flags=["--twice", "--double"]
    )
    time_limit: float = option(
        Number(positive=True), SEARCH, "SECONDS", "Stop then, with the best so far (60).", default=COVER_TIME_LIMIT
    )

    @property
    def recorded(self) -> dict[str, object]:
        sources: Any = self.measurements
        several = {"measurements": list(map(as_typed, sources))} if isinstance(sources, tuple) else {}
        return super().recorded | several

    def check(self) -> None:
        if self.measurements is not None:
            self.refuse(["twice"], "the measurements are judged by their rank.")


@dataclass(frozen=True, eq=False)
class EstimateQuestion(MeasurementOptions):
    case: Case
    _: KW_ONLY
    coordinates: TableSource | ByBus | None = option(_FILE, OUTPUT, "FILE", _COORDINATES_HELP)


@dataclass(frozen=True, eq=False)
class TrackQuestion(TimeOptions):
    unused: ClassVar[Mapping[str, str]] = dict.fromkeys(
        ("injection_sigma", "flow_sigma", "fill_gaps"), "only your own meters have readings, and all else a forecast."
    )

    case: Case
    _: KW_ONLY
    readings: TableSource | None = option(
        _FILE, READINGS, "FILE", "A table of time and each meter's name. Without one, an empty table is made."
    )
    witness: str | Sequence[str] | None = option(
        Sources(), READINGS, "NAMES", "Keep these meters out of the estimate, and judge it on them. * matches any text."
    )
    calibrate: PathLike | None = option(_FILE, READINGS, "FILE", "Save what never changes, for `corrections` (.json).")
    limits: str | Sequence[float] | None = option(*_LIMITS)
    coordinates: TableSource | ByBus | None = option(_FILE, OUTPUT, "FILE", _COORDINATES_HELP)

    @property
    def witnesses(self) -> list[str]:
        names = [name.strip() for item in several(self.witness) for name in str(item).split(",")]
        return [name for name in names if name]

    def _beside_a_history(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name != "profile_columns" or self.readings is None]

    def check(self) -> None:
        super().check()
        self._check_the_filter()
        if self.measurements is None:
            raise InputError("Say which meters there are: give `measurements` a table of them, or a saved layout.")
        if self.readings is None:
            self.refuse(["witness", "calibrate"], "there are no `readings`.")
        if self.calibrate is not None and not is_path(self.calibrate):
            raise InputError("`calibrate` is the path of the file to write, such as corrections.json.")
        if self.calibrate is not None and self.corrections is not None:
            raise InputError(
                "`calibrate` starts from the case as it is. Drop `corrections`, and give all the readings."
            )


@dataclass(frozen=True, eq=False)
class CovarianceQuestion(MeasurementOptions):
    case: Case
    _: KW_ONLY
    buses: Sequence[int | str] | None = option(
        _FILE, OUTPUT, help="Only these buses. Without it the case may have up to 4,000.", flags=None
    )
