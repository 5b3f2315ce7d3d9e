"""What each step costs, and the thresholds that decide whether a step is worth taking.

Work is in the units that `Effort` spends, of roughly a second. It is counted from the sizes of a step, by formulas
that were fitted to timings, and never from a clock, so that results repeat. The work spent decides where a search
stops, so a change to any figure here can change a result.

Use these as `work.NAME`, so that a test can lift a threshold in one place. A sequence of `readings` holds their
number at each operating point.
"""

import math
from collections.abc import Sequence
from typing import Protocol

from gridsense.arrays import Floats


class FormSizes(Protocol):
    """What the formulas need of a `Form`: its sizes, and the work that it reports."""

    noise: Floats  # one for each reading
    weights: Floats  # one for each target
    column_work: float
    factor_work: float
    tangent_work: float


# Forms

#: The most readings that the relaxations and the short proof write out.
FEW_READINGS = 600
#: The most entries, readings times targets, that are written out for one operating point.
MOST_WRITTEN_ENTRIES = 5e7
#: A form that has no factor takes its tangent at so many readings.
MOST_READINGS_IN_A_TANGENT = 400
#: It is granted work as if a factorisation cost so many columns.
COLUMNS_WORTH_A_FACTOR = 20


def dense_factorisation(readings: int) -> float:
    """The work of factorising the covariance of so many readings in memory."""
    return 1e-4 + 2e-10 * readings**3


def column_from_roots(entries: int) -> float:
    """The work of one column of K and Q, from square roots with so many entries."""
    return 1.5e-10 * entries


def tangent_from_roots(readings: int, targets: int, errors: int) -> float:
    """The work of a tangent from square roots that have so many independent `errors`."""
    return 2e-4 + 4e-11 * errors * (readings + errors) * (errors + 2 * min(targets, errors))


def factorisation(forms: Sequence[FormSizes]) -> float:
    """The work of factorising every form once."""
    return sum(form.factor_work for form in forms)


def writing_out(forms: Sequence[FormSizes], readings: int) -> float:
    """The work of writing out so many readings; infinite if they would not fit in memory."""
    if any(readings * len(form.weights) > MOST_WRITTEN_ENTRIES for form in forms):
        return math.inf
    return sum(form.column_work * readings + 2e-10 * readings**2 * len(form.weights) for form in forms)


def valuing_a_layout(forms: Sequence[FormSizes], readings: int) -> float:
    """The work of computing afresh the efficacy of a layout with so many readings."""
    return sum(2e-4 + readings * (form.column_work + 1e-8 * len(form.weights)) for form in forms)


def valuing_a_layout_again(forms: Sequence[FormSizes], readings: int) -> float:
    """The same where only one of its sites is new."""
    return sum(2e-4 + form.column_work + (1e-8 + 1e-10 * readings) * readings * len(form.weights) for form in forms)


# Adding sites one at a time


def update_of_whole_matrices(readings: int) -> float:
    """The work of adding one site to a form that is written out."""
    return 3e-5 + 4e-9 * readings**2


def update_by_recursion(readings: int, depth: float) -> float:
    """The work of adding one site to a form, where the layout has `depth` readings."""
    return 3e-5 + 1e-9 * readings * depth


def columns_of_a_site(form: FormSizes, sites: int) -> float:
    """The work of fetching the columns of an average one of the form's `sites`."""
    return form.column_work * len(form.noise) / sites


def gains_from_blocks(block_entries: int) -> float:
    """The work of finding every site's gain, where sites have several readings."""
    return 4e-4 + 6e-8 * block_entries


def greedy_path(forms: Sequence[FormSizes], count: int, sites: int, step: float) -> float:
    """The work of choosing `count` of the `sites` greedily: a `step` for each, and their columns."""
    return count * step + sum(form.column_work * count * len(form.noise) / sites for form in forms)


# Exchanges

#: What a layout that needs no proof may spend on exchanges.
QUICK_LAYOUT = 0.1
#: What may be spent on valuing alternative sites afresh, where exchanges only estimate them.
CHECKING_ALTERNATIVES = 1.0
#: The share of the usual effort that a search for the least cost gives to most of the budgets that it tries.
SHORT_ATTEMPT = 0.3
#: A pass that costs more than this takes every exchange that still gains, and not just the best.
COSTLY_PASS = 0.05
#: A pass that costs more than this looks only at a shortlist, where sites have several readings.
PASS_WORTH_A_SHORTLIST = 2.0
#: Such passes stop once all their exchanges promise less than this share of the variance, which is 0.05 % of the error.
LEAST_FALL_FROM_A_DEAR_PASS = 1e-3


def exchange_pass(forms: Sequence[FormSizes], count: int) -> float:
    """The work of valuing every exchange in a layout of `count` sites that have one reading each."""
    return sum(2e-4 + (3e-8 + 4e-10 * count) * count * len(form.noise) for form in forms)


def rebuilding(count: int, step: float) -> float:
    """The work of dropping each of `count` sites and refilling the layout by both greedy rules."""
    return 2 * count**2 * step


# Enumeration

#: An enumeration that costs no more than this is quicker than any bound.
QUICK_ENUMERATION = 1.0
#: The solver exhaustive refuses an enumeration that costs more than this.
MOST_FOR_EXHAUSTIVE = 120.0

_MOST_STEPS_COUNTED = 10**30  # a count of layouts can be too large for a float


def enumeration(steps: int, count: int, sites: int, readings: Sequence[int]) -> float:
    """The work of so many steps of trying every layout of `count` among `sites`."""
    share = 2 / (count + 1)  # later steps see only the sites after the last one taken

    def step(size: int) -> float:
        for_blocks = 0 if size == sites else 4e-4
        return 1.2e-4 + for_blocks + 2e-8 * share * size**2

    return float(min(steps, _MOST_STEPS_COUNTED)) * sum(step(size) for size in readings)


# The eigenvalue bounds

#: The eigenvalue bound runs if it costs less than this, where the forms report no work for a column.
MOST_FOR_EIGENVALUES_WITH_FREE_COLUMNS = 10.0
#: The same where columns cost work. This one is scaled by the goal's effort.
MOST_FOR_EIGENVALUES_WITH_DEAR_COLUMNS = 2.0
#: The spectrum bound runs only while the gap is at least this.
GAP_WORTH_THE_SPECTRUM = 0.05
#: What the spectrum bound may spend, besides what the last stage left.
EXTRA_FOR_THE_SPECTRUM = 2.0


def eigenvalues(readings: Sequence[int]) -> float:
    """The work of the eigenvalue bound on a problem that is written out."""
    return sum(8e-5 + 4e-8 * size**2 + 1.5e-10 * size**3 for size in readings)


def subspace_iteration(form: FormSizes, vectors: int, steps: int) -> float:
    """The work of multiplying so many vectors by K, and making them orthonormal, `steps` times."""
    return steps * vectors * (form.column_work + 4e-10 * len(form.noise) * vectors)


# The relaxations

#: With no more readings than this, the relaxation's pool holds every free site.
WHOLE_POOL_READINGS = 200
#: The relaxation's pool never grows past so many readings.
MOST_POOL_READINGS = 900
#: A pool grows only if the effort then allows so many Newton steps.
STEPS_WORTH_A_POOL = 10
#: The shifted relaxation begins only if the effort allows so many Newton steps.
STEPS_WORTH_A_SHIFT = 5
#: Regions are begun, and dear tangents taken, only while the RMS error is more than this share above its floor.
WIDE_ERROR_GAP = 0.05
DEAR_TANGENT = 0.5


def patience_with_a_pool(forms: Sequence[FormSizes]) -> float:
    """The work after which a pool is given up, if its shares spread over ever more sites."""
    return max(1.0, tangent(forms))


def newton_step(readings: Sequence[int], shifted: bool = True) -> float:
    """The work of one Newton step of the relaxation."""
    share = 1 if shifted else 0.5
    return sum(2.5e-4 + (8e-8 * size**2 + 5e-10 * size**3) * share for size in readings)


def growing_a_pool(forms: Sequence[FormSizes], readings: int, new_readings: int) -> float:
    """The work of writing out a pool, and of evaluating its inequality at every other site."""
    return sum(
        form.column_work * new_readings + 4e-10 * readings**2 * (len(form.weights) + len(form.noise)) for form in forms
    )


def pool_ceilings(forms: Sequence[FormSizes], readings: int) -> float:
    """The work of finding the covariance of a pool's readings, given those outside it."""
    return sum(form.factor_work + form.column_work * readings for form in forms)


# Clusters, and branch and bound

#: The cluster bound is tried on no more sites than this.
MOST_CLUSTERED_SITES = 400
#: Once a bound decides this share of the sites, the proof starts again on the rest.
DECIDED_SHARE_WORTH_A_RESTART = 0.15
#: A node is enumerated if that costs no more than so many Newton steps.
STEPS_WORTH_AN_ENUMERATION = 25


def cluster_stage(sites: int, count: int, points: int, cluster_size: int, steps: int) -> float:
    """The work of so many descent steps of the cluster bound, and their preconditioner, at all operating `points`."""
    subsets = sites / cluster_size * 2 ** min(cluster_size, count + 3)
    step = 8e-4 + 2.2e-6 * subsets + 6e-8 * sites**2 + 6e-10 * sites**3
    return points * (steps * step + 2e-10 * (sites * cluster_size / 2) ** 3)


def node_by_clusters(member_entries: int) -> float:
    """The work of holding a node against the cluster bound, whose table of subsets has so many entries."""
    return 2e-4 + 6e-9 * member_entries


def node_by_enumeration(enumerating: float) -> float:
    """The work of writing out a node and `enumerating` it."""
    return enumerating + 3e-4


def node_by_eigenvalues(readings: Sequence[int]) -> float:
    """The work of writing out a node and finding its eigenvalue bound."""
    return 6e-4 + eigenvalues(readings)


# Quotas

#: The most readings that are written out to value layouts in batches, or to put the sites of one price in order.
MOST_READINGS_IN_BATCHES = 1300
#: A node is enumerated if that costs no more than so many tangents.
TANGENTS_WORTH_AN_ENUMERATION = 30
#: Regions are not begun where quotas have closed this share of the gap that the other bounds leave.
GAP_CLOSED_BY_QUOTAS = 0.3


def tangent(forms: Sequence[FormSizes]) -> float:
    """The work of the relaxed efficacy and its gradient at every site."""
    return 6e-4 + sum(form.tangent_work for form in forms)


def bounding_mixes(entries: int) -> float:
    """The work of holding every mix of prices against one tangent."""
    return 6e-9 * entries


def listing_layouts(count: int) -> float:
    return 3e-4 + 1.5e-7 * count


def layout_in_a_batch(readings: Sequence[int]) -> float:
    """The work of valuing one layout among many."""
    return sum(5e-8 + 8e-9 * size**2 + 8e-10 * size**3 for size in readings)


# Regions

#: The regional bound begins only with fewer entries than this in the covariances of all the operating points.
MOST_REGIONAL_ENTRIES = 3e7
#: Past this work for a setup, its few steps beat the relaxation only where that is this far under the error.
DEAR_SETUP = 0.25
GAP_WORTH_DEAR_REGIONS = 0.3
#: What it may spend besides its grant, in setups, so that large problems get more.
SETUPS_FOR_REGIONS = 7
#: It begins only if the effort allows so many setups, and `LEAST_FOR_REGIONS` more.
SETUPS_FOR_A_FIRST_BOUND = 6
LEAST_FOR_REGIONS = 1.0
#: The regions are searched on the workers if a round of them costs more than this.
ROUND_WORTH_SHARING = 0.3


def regional_setup(readings: Sequence[int]) -> float:
    """The work of beginning the regional bound, and again of each partition."""
    return sum(5e-8 * size**2 + 3e-11 * size**3 for size in readings)


def mixture_step(readings: int, columns: int, copies: int) -> float:
    """The work of one Newton step of the mixture at one operating point, whose factor of Q has so many columns."""
    return 1e-3 + 2e-10 * readings**3 + (1e-8 + 3e-11 * columns) * copies**2


def region_quadratic(decided_readings: int, row_readings: int, columns: int) -> float:
    """The work of reducing the quadratic of a row of sites to the readings that are decided."""
    return 2e-4 + 1.2e-10 * decided_readings * row_readings * (decided_readings + 3 * columns)


def subset_gains(subsets: int, size: int, readings: int) -> float:
    """The work of valuing so many subsets, each with `size` of the `readings`."""
    return 6e-5 + subsets * (1e-6 + 4e-9 * readings + 3.5e-8 * size**2)


def region_step(valuing: float, subsets: int, amounts: int) -> float:
    """The work of one step of a region's search: `valuing` the subsets, and bounding each for every amount."""
    return valuing + 3e-4 + 4e-8 * subsets * amounts


# Visits

#: What may be spent on branching on the areas.
BRANCHING_ON_AREAS = 12.0


def node_of_areas(forms: Sequence[FormSizes]) -> float:
    """The work of a short search for one choice of the areas."""
    return 0.1 + 8 * factorisation(forms)


# Objectives other than the total error

#: With no more readings than this, an objective's pool holds every free site.
WHOLE_OBJECTIVE_POOL_READINGS = 300
#: What the exchanges within that pool may spend.
POOL_EXCHANGES = 2.5
#: Every single site is tried if that costs no more than this.
MOST_FOR_SINGLE_SITES = 10.0
#: Every layout is tried if that costs no more than this: by the solver auto, and by one that must prove.
SHORT_POOL_ENUMERATION = 6.0
POOL_ENUMERATION_WITHOUT_A_TIME_LIMIT = 1800.0


def pool_step(root_entries: Sequence[int], count: int) -> float:
    """The work of estimating a layout of `count` sites with each newcomer, from factors of Q of these sizes."""
    return sum(2e-4 + 4e-9 * entries + 1e-10 * entries * count for entries in root_entries)


def pool_enumeration(steps: int, forms: Sequence[FormSizes], readings: Sequence[int]) -> float:
    """The work of so many steps of trying every layout of a pool."""
    step = sum(5e-4 + 2e-8 * size * (size + len(form.weights)) for form, size in zip(forms, readings, strict=True))
    return float(min(steps, _MOST_STEPS_COUNTED)) * step


def single_sites(forms: Sequence[FormSizes], readings: Sequence[int]) -> float:
    """The work of estimating the objective with each single site."""
    return sum(size * (form.column_work + 1e-8 * len(form.weights)) for form, size in zip(forms, readings, strict=True))
