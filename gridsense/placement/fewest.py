"""The fewest sites that reach a given value of the objective, and how few are proved too few."""

from dataclasses import replace

import numpy as np

from gridsense.errors import InputError, NumericalError
from gridsense.placement.attempts import Attempts
from gridsense.placement.problem.allowance import Allowance
from gridsense.placement.problem.choice import MatrixProblem
from gridsense.placement.problem.posterior import Posterior
from gridsense.placement.problem.site_model import Layout
from gridsense.placement.search import Goal, StopReason
from gridsense.placement.solve import Solution, quick_layout
from gridsense.placement.solver import GREEDY, SWAP
from gridsense.progress import announce

MAX_SITES_FOR_A_TARGET = 1000

MAX_SITES_FOR_OTHER_OBJECTIVES = 200
_MOST_SITES_FOR_A_ROUGH_COUNT = 60
_MOST_HISTORY_ENTRIES = 3e7


def reachable_efficacy(problem: MatrixProblem) -> float:
    """The efficacy of all the sites together, or a little more."""
    sites = np.r_[np.array(problem.required, dtype=np.intp), problem.free]
    if problem.has_free_columns:  # otherwise one factorisation is far less work than a column for every reading
        return problem.efficacy(sites)
    taken = np.isin(np.arange(len(problem.costs)), sites).astype(float)
    try:
        return sum(form.tangent(taken[form.groups.owner])[0] for form in problem.forms)
    except NumericalError:  # nearly exact meters everywhere
        return problem.prior_error


def greedy_until(problem: MatrixProblem, needed: float) -> Layout:
    """The shortest greedy layout with the efficacy `needed`, or the full one if none has it."""
    readings = max(len(form.noise) for form in problem.forms)
    most = min(MAX_SITES_FOR_A_TARGET, _MOST_HISTORY_ENTRIES // readings)
    posterior = Posterior.start(problem)
    while posterior.efficacy < needed and not posterior.is_full:
        if len(posterior.layout) >= most:
            raise InputError(
                f"Greedy placement does not reach that error with {most:,.0f} meters, the most that a search of this "
                "size can hold. Ask for a larger error, or use more precise meters."
            )
        announce(f"Choosing meter {len(posterior.layout) + 1}")
        posterior = posterior.added(posterior.best_site())
    return posterior.layout


def _fewest_possible(attempts: Attempts) -> int:
    """The least count that the attempts have not ruled out."""
    return max([len(attempts.problem.required), *(allowance.count + 1 for allowance in attempts.too_small)])


def first_that_reaches(attempts: Attempts) -> Layout | None:
    """Some layout that reaches the wanted value. Greedy gives a first count where it aims at the objective."""
    problem = attempts.problem
    wanted = attempts.wanted
    least = len(problem.required)
    count = least
    most = least + len(problem.free)
    growth = 8  # each failure adds one site, and one more for every `growth` chosen
    if problem.objective.is_total_error:
        layout = greedy_until(problem, problem.prior_error - wanted)
        if attempts.goal.solver.exchanges and problem.value(layout) <= wanted:
            return layout
        count = len(layout)
    else:
        most = min(most, least + MAX_SITES_FOR_OTHER_OBJECTIVES)
        growth = 2
    found = attempts.reaching(Allowance(count))
    while found is None and count < most:
        if attempts.stopped is StopReason.INTERRUPTED and not problem.objective.is_total_error:
            raise KeyboardInterrupt
        count = min(count + 1 + (count - least) // growth, most)
        found = attempts.reaching(Allowance(count))
    return found


def fewest_sites(problem: MatrixProblem, goal: Goal, wanted: float) -> tuple[Solution, int] | None:
    """The solver's layout for the least count that reaches the value `wanted`, and the least count not ruled out.

    None if no count that is tried reaches it.
    """
    attempts = Attempts(problem, goal, wanted)
    layout = first_that_reaches(attempts)
    if layout is None:
        return None

    # Step down ever faster, and then halve the range between a count that fails and one that does.
    count = len(layout)
    failing = len(problem.required) - 1
    step = 1
    while count - failing > 1 and not attempts.stopped:
        trial = max(count - step, (count + failing) // 2)
        fewer = attempts.reaching(Allowance(trial))
        if fewer is None:
            failing = trial
        else:
            count = trial
            layout = fewer
            step *= 2

    # Halve the range between the counts that are proved too few and the largest that only failed.
    unproved = failing
    quickest = Goal(GREEDY if problem.objective.is_total_error else SWAP)
    while _fewest_possible(attempts) < unproved and not attempts.stopped:
        trial = (_fewest_possible(attempts) + unproved) // 2
        attempts.reaching(Allowance(trial), quickest)
        if _fewest_possible(attempts) <= trial:
            unproved = trial

    solution = attempts.solve(Allowance(count), goal, layout)
    fewest_possible = min(_fewest_possible(attempts), count)
    if attempts.stopped and fewest_possible < count:
        solution = replace(solution, stopped=attempts.stopped)
    return solution, fewest_possible


def rough_fewest(problem: MatrixProblem, wanted: float, too_few: int) -> int | None:
    """About how many sites reach the value `wanted`, where `too_few` are known not to. None if it takes very many."""
    if not problem.objective.is_total_error:
        found = fewest_sites(problem, Goal(SWAP, effort=0.1), wanted)
        return None if found is None else len(found[0].layout)

    def with_count(count: int) -> MatrixProblem:
        return replace(problem, allowance=Allowance(count))

    try:
        enough = greedy_until(with_count(too_few + _MOST_SITES_FOR_A_ROUGH_COUNT), problem.prior_error - wanted)
    except InputError:
        return None
    if problem.value(enough) > wanted:
        return None
    count = len(enough)
    while count > too_few + 1 and problem.value(quick_layout(with_count(count - 1))) <= wanted:
        count -= 1
    return count
