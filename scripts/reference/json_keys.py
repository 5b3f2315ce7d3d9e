"""What each key of the JSON means. The page lists the keys that the code gives, and one that is not here is an error."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

#: For each kind of object: its keys and their meanings. Keys that share a line share a meaning.
_TEXT = """
# A study
schema: The version of these keys, which is 1
case: The case's name or file
title: An OpenDSS circuit's name, or else the case
measurements: The existing measurements
cautions: Reasons not to act on the answer
notes: The cautions, and then what was left out or assumed
advice: What would help, where the meters buy little
unused: [What the case holds unused](inputs.md#what-is-not-used)
profiles: What was read and learnt from `--profiles`, or null
history: What was read of a `--history` that has times, or null
filter: The [filter](filters.md), or null
field_check: The answer under the field preset, or null
impedance_checks: On a feeder with exact impedances, a check of each layout
tap_checks, capacitor_checks: The same with exact off-load taps, and with switched capacitors in a known state
tap_visits: The transformers to visit for their off-load taps, first the one that helps most
target, unit: Which quantity's error counts, and its unit
objective: The name of what is minimised
layouts: The layouts, in the order given. Each is as a study
points: A sweep's sizes or budgets. Each is as a study
name: A layout's name
m, budget: The limit on the count, or on the cost
buses: The meters' buses, in the order to install. For `estimate`, the table of voltages
meters: The meters, in the same order
count, meter_count: The number of meters
cost: Their cost, or null without prices
solver: The solver's name
stopped: Why the search ended early, or null
prior_error, posterior_error: The total error before and after
efficacy: Their difference. In a sweep it is by solver
bounds: Each [bound](solvers.md#bounds) on the efficacy, by name
upper_bound: The least of them
gap: `upper_bound / efficacy - 1`
rms_before, rms_after: The RMS error before and after. In a sweep `rms_after` is by solver
voltage_rms_before, voltage_rms_after: The same of the voltages, in %, where they are not the target
rms_fall: `1 - rms_after / rms_before`
rms_floor: The RMS error that no layout can go under
error_gap: `rms_after / rms_floor - 1`, or null with no floor
objective_before, objective_after: The objective before and after
objective_floor: What no layout can bring it under. It is null for an objective of your own that is not proved
objective_gap: `objective_after / objective_floor - 1`, or null
optimal: Whether it is proved best for the objective. In a rollout with `--target-error`, it is about the cost
worst_before, worst_after, worst_before_at, worst_after_at: The largest error and its place. Each bus has its mean over the scenarios
worst_case_before, worst_case_after, worst_case_before_at, worst_case_after_at: The same in any one scenario
worst_case_before_scenario, worst_case_after_scenario: That scenario, or null
limits_before, limits_after, ratings_before, ratings_after: The checks of voltage limits and of ratings, or null
wrong_calls_before, wrong_calls_after: The expected [wrong calls](model.md#risk) at one time, or null where nothing has a limit
wrong_calls_observed, wrong_calls_interval: The mean of those that were counted, and its interval
overloads: The branches that are past their ratings, the worst first
rms_after_loss, error_after_loss: The RMS and the total error once the meter that matters most has failed
vital_meter: That meter's site
rms_if_ignored: The RMS error of an estimator that takes the network as exact. It is null if it cannot be computed accurately
error_budget: [The causes of the error](model.md#the-error-budget), or null likewise
rms_static, rms_if_biased: [The figures beside a filter](filters.md), or null with none
scenarios: Each scenario's own figures
side_by_side: Groups of meters that one better meter could replace
target_error: The error that was asked for
fewest_possible: Fewer meters are proved not to do
least_cost: With `--cheapest`, and for a rollout or a cover with prices: nothing cheaper will do
cheaper: With `--target-error` alone, a cheaper layout that reaches it, or null
margin_all, margin_all_before: With profiles, [the margin](model.md#the-margin) in % of nominal, after and before
back_test, back_test_last: A history's back-tests, on alternate parts and on its later half. Each is as a study
best_buses, best_efficacy, best_rms, best_objective, best_is_optimal: The same of the best layout like this one
shortfall: `1 - efficacy / best_efficacy`
trials, seed, confidence: The number of trials, their seed, and the level of the intervals
failed_trials: The trials in which the estimator did not converge
predicted_error, observed_error, interval: The total error, and the interval of the observed one
predicted_rms, observed_rms, rms_interval: The same as RMS errors. For `track` they are in % of nominal, at the meters judged
agrees: Whether the prediction lies in the interval. For `track`, whether [the stated accuracy holds](tracking.md#does-the-stated-accuracy-hold)
times: The number of times that were replayed or tracked
percentile_95: The 95th percentile of its errors
worst_error, worst_error_at, worst_error_time: Its largest error, with the place and the time
period, rms_by_period: The name of its periods, such as week, and each one's RMS error
coverage, coverage_before: The share of the voltage errors within their 99 % band, with the layout and with no new meter
coverage_by_hour, coverage_by_hour_before: With profiles, the same by hour, "0" to "23"
coverage_by_month, coverage_by_month_before: The same by month, "1" to "12"
margin_all_coverage, margin_all_coverage_before: How often the margin held
detection, detection_before: The counts of [events](model.md#missed-events-and-false-alarms)
grids: A rollout's grids, or the parts of its one network, in the order to equip them
network: That network, or null for separate grids
failed: Its grids that could not be studied. Its other figures leave them out
rms_even, objective_even: The figures with the same meters or money, spread evenly
curve: The best plan for other counts or budgets. Each is as a study
injections, flows, readings, parameters: The other [tables of an estimate](commands.md#estimate)
fit: The chi-squared test, or null where no values were read
bad_data, critical: The readings that do not fit, and those that no other checks
cause: Why a track does not agree: taps, impedances, source level, source spread, device levels, device spreads or unknown. Else null
to_correct, cannot_tell: A track's parameters that are plainly not as the case has them, and those of which the readings say little
devices, sources, episodes: What a track finds of the loads and generators, of the sources, and of the limits
cases: The cases that can be given by name

# A meter: meters alternatives
bus, to_bus, circuit: Its place. The last two are null at a bus
device, kind, sigma, cost: What it is. The cost is null without prices
interval, delay: Its own timing as text, if it has one
bus_name, phases, x, y, station: [For the field](reports.md#for-the-field), where the case has them
required: Whether `--require` names it
gain, rms_error: The efficacy that it adds to those before it, and the RMS error then
objective_after: The objective then, where that is not the RMS error. For an alternative, the objective after that move
alternatives: [Other sites](commands.md#alternatives) for it. Each is as a meter
rms_after: For an alternative, the RMS error after that move. It is null under another objective
name, phase, unit, is_witness: In a track: its name, its phase, the unit of its figures, and whether it is a witness
state, faults: `ok` or [its main fault](tracking.md#faulty-meters), and all its faults
readings, set_aside: How many readings it has, and how many of them were not used
bias, bias_std: How much too high it reads, and the deviation of that. They are null where that cannot be told
observed_rms, predicted_rms: The RMS of its residuals when it is left out, and the prediction of that

# A fault of a meter: faults
fault, readings, first, last: Its name, how many readings have it, and the first and the last time

# A tracked device: devices
name, bus, is_metered: What it is, and whether a meter reads its bus's power
p_mw, q_mvar, p_std_mw, q_std_mvar: Its mean power, and the deviation of that. Load is positive
p_spread_mw, q_spread_mvar: How far it varies in time
p_mw_in_case, q_mvar_in_case: The case's figures

# A tracked source: sources
bus, vm_pu, vm_std_pu, vm_pu_in_case, spread_pu: Its mean voltage, the deviation of that, the case's figure, and how far it varies
unbalance, unbalance_std: The real and the imaginary part of its negative sequence over its positive, and their deviation; or null

# An episode past a limit: episodes
kind, start, end, times: Undervoltage, overvoltage or overload; and when
at, phase, value, limit: What is furthest out, in pu or in % of its rating
most_at_once, confidence: How many are past their limits at one time, and the chance that some limit was truly passed

# An overload: overloads
at, is_transformer, scenario, loading: The branch, and its highest loading in % of its rating

# A cheaper layout: cheaper
cost, meters, rms_after, objective_after: As in a study

# Meters side by side: side_by_side
sites: The meters of the group
better_site, better_sigma, rms_after: The one meter that could replace them, and the RMS error then

# A scenario: scenarios
name, weight: Its name and its share
prior_error, posterior_error, rms_before, rms_after, worst_after, worst_after_at: As in a study
predicted_error, observed_error, interval, predicted_rms, observed_rms, rms_interval, failed_trials, agrees: The same

# An error budget: error_budget
forecasts, source, impedances, taps, existing_meters, new_meters: The share of the squared error that is due to each

# A check of limits: limits_before limits_after ratings_before ratings_after
inside, uncertain, outside: [The three groups](commands.md#limits) of buses or branches
margin: What must be kept from a limit to be sure of one of them at a time
without_limits, margin_for_all: How many have no limits, and the margin with those too
violations, source_violations: Each that is surely outside, and each exact source that is
frozen_controls: The controls that stay as the case has them, or null

# A violation: violations source_violations
at, phase, scenario: Where it is furthest out
value, limit: The voltage or the flow there, and its limit

# The check in the field: field_check
rms_before, rms_after: The objective under the field preset
best_rms, best_buses: The same for a quick layout that is made for that preset
excess: `rms_after / best_rms - 1`
scenarios: The names of those that were checked
needs_more_meters, meters_needed: With `--target-error`: whether it takes more meters there, and about how many
rms_by_layout, proposal_rms: In a comparison: the figure of each layout, and of any better one that is proposed

# A check of impedances: impedance_checks
name: The layout's, or "" for one that was chosen
rms_if_exact, rms_if_uncertain, rise: Its RMS error with exact lines and with lines uncertain by 10 %, and the share by which it rises
has_an_exact_source, is_in_the_field: Whether the source is exact in this check, and whether it is under the field preset

# A check of taps or capacitors: tap_checks capacitor_checks
name, rms_if_exact, rms_if_uncertain, rise: The same, with each tap in doubt by a step, or with capacitors that switch unseen
transformers, step: Those whose taps matter, the most first; and the first one's step, as a share

# A filter: filter
persistence_minutes, learnt: How long errors last, and whether that was learnt. It is null if so, or with a transition
interval_minutes, delay_minutes, window, meter_bias: As the options

# Time series: profiles history
source, devices, devices_without_profile: The files, and how many loads and generators they cover and do not
times, held_out_times: How many times were learnt from, and how many were kept back
forecast, typical_error: Which forecast the errors are of, and their median share of the mean power
shared_share, factors: The share of the errors' variance that is common, and its number of factors
meters, first_time, last_time, step_minutes: How many meters were read, and over what times
set_aside: The readings that were not used
columns: How each column was read

# Readings set aside: set_aside
cause, readings, meters: [The cause](profiles.md#what-is-set-aside), how many, and whose

# A column: columns
heading, role, rows: Its heading, what it was taken for, and its channel
direction, unit, mean, mean_unit: For readings: their direction, their unit and their mean

# An unused part: unused
kind, name, count: Its sort, its name and how often it occurs

# Detection: detection detection_before
voltage, loading: The counts for each, or null where there are no limits

# Counts of events: voltage loading
events, missed, false_alarms: How often a limit was truly passed, how often that was missed, and the false alarms
sensitivity, specificity: The share of the events that were seen, and of the rest that raised no alarm

# A grid of a rollout: grids failed
rank: Its place in the order, or null if it gets no meter
name, case, weight, bus_count: As it was listed, with its number of buses
case_sha256: The digest by which [a later study knows it](rollout.md#using-a-saved-plan)
layout: Its meters as they would be typed
meters, buses, cost, measurements, cautions, notes: As in a study. The cost includes the visit
rms_before, rms_after, objective_before, objective_after, worst_before, worst_after, worst_after_at: The same
has_limits, uncertain_before, uncertain, outside: Whether it has voltage limits, its buses too close to tell before and after, and those surely outside
wrong_calls_before, wrong_calls_after: As in a study
lowest_voltage, highest_voltage, highest_loading: At the operating points studied, in pu and in % of the rating. The last is null with no ratings
buses_past_a_limit, overloaded_branches: How many are past their limits there
reason: Why it failed

# A row of an estimate: buses injections flows readings parameters bad_data critical to_correct cannot_tell
bus, to_bus, circuit, phase: Its place. Only an unbalanced grid has a phase
bus_name, to_bus_name, x, y: [For the field](reports.md#for-the-field), where the case has them
vm_pu, va_degree, vm_std_pu, va_std_degree: A voltage, and its standard deviations
p_mw, q_mvar, p_std_mw, q_std_mvar: A power, and its standard deviations
place, kind, value, sigma: A reading as it was given. For a parameter the kind is impedance or tap
estimate, residual, normalised_residual, redundancy: [Its estimate and its checks](commands.md#estimate)
std, prior_std: A parameter's deviation, after and before the readings
is_regulated, ratio, position, position_std, position_in_case: Of a tap: whether a regulator moves it, and its likely ratio and position. The deviation is in steps

# The test of fit: fit
chi_squared, chi_squared_limit, degrees_of_freedom, failed: The statistic, its limit, and whether it is above that

# A named case: cases
name, alias, bus_count: Its two names and its size
"""
_STUDY = "A study"
_AS_A_STUDY = ("layouts", "points", "back_test", "back_test_last", "curve")

_INTRODUCTION = """\
# JSON keys

`--json` prints one object, and `to_dict()` gives the same. Later releases may add keys, and never change these.

Efficacies, bounds and total errors are sums of variances in pu² (rad² for angles). RMS, worst and objective figures are in `unit`.
"""


def _sections() -> Iterator[tuple[str, list[str], list[tuple[list[str], str]]]]:
    """Each kind of object: its title, the keys that hold one, and its rows."""
    for block in _TEXT.strip().split("\n\n"):
        heading, *lines = block.splitlines()
        title, _, holders = heading.removeprefix("# ").partition(": ")
        rows = [line.split(": ", 1) for line in lines]
        yield title, holders.split() or list(_AS_A_STUDY), [(keys.split(", "), meaning) for keys, meaning in rows]


def _commands_by_key(samples: Iterable[tuple[str, dict[str, Any]]]) -> dict[tuple[str, str], dict[str, None]]:
    """For each kind of object and each key that occurs in one, the commands that give it."""
    title_of = {holder: title for title, holders, _ in _sections() for holder in holders}
    found: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)

    def walk(value: object, title: str, command: str) -> None:
        for record in value if isinstance(value, list) else [value]:
            for key, inner in record.items() if isinstance(record, dict) else ():
                found[title, key][command] = None
                if key in title_of:
                    walk(inner, title_of[key], command)

    for command, record in samples:
        walk(record, _STUDY, command)
    return found


def json_page(samples: Iterable[tuple[str, dict[str, Any]]]) -> str:
    found = _commands_by_key(samples)
    described = {(title, key) for title, _, rows in _sections() for keys, _ in rows for key in keys}
    if found.keys() != described:
        raise ValueError(f"Not described: {found.keys() - described}. In no sample: {described - found.keys()}.")
    studies = found[_STUDY, "case"]
    lines = [_INTRODUCTION]
    for title, holders, rows in _sections():
        lines += [f"## {title}", ""]
        if title == _STUDY:
            lines += ["| Key | Given by | Meaning |", "|---|---|---|"]
        else:
            lines += [f"Under {', '.join(f'`{key}`' for key in holders)}.", "", "| Key | Meaning |", "|---|---|"]
        for keys, meaning in rows:
            commands = dict.fromkeys(command for key in keys for command in found[title, key])
            given_by = "any" if commands.keys() >= studies.keys() else ", ".join(commands)
            cells = [", ".join(f"`{key}`" for key in keys), *[given_by] * (title == _STUDY), meaning]
            lines.append(f"| {' | '.join(cells)} |")
        lines.append("")
    return "\n".join(lines)
