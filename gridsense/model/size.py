"""How long a study will take and how much memory, from its sizes alone. Each may be off by a factor of two or more."""

from typing import NamedTuple

import numpy as np
import psutil

from gridsense.errors import InputError
from gridsense.estimation.kalman.error_space import MOST_ROOT_ENTRIES
from gridsense.files.timing import Timing
from gridsense.meters.readings import meter_readings
from gridsense.model.sites.candidates import Candidates
from gridsense.model.subject import GridSubject
from gridsense.progress import expect


class Terms(NamedTuple):
    """What the cost follows, summed over the operating points. A filter has either `stacked` or `roots`."""

    start: float
    states: float
    readings: float
    #: The states and the readings again, where there are three phases.
    unbalanced: float
    #: The cubes of each site's readings. They count at a bus with a hundred branches.
    hubs: float
    stacked: float
    #: The same again on a meshed grid, whose factor fills.
    meshed: float
    roots: float


#: For one of each term, on two cores. `python -m scripts.fit_work studies` refits them.
SECONDS = Terms(
    start=10.0, states=1.0e-4, readings=2.2e-4, unbalanced=1.5e-4, hubs=3e-8, stacked=1.0e-4, meshed=1.5e-3, roots=8e-7
)
BYTES = Terms(start=3.5e8, states=9e3, readings=6e3, unbalanced=0.0, hubs=0.3, stacked=4e3, meshed=2e4, roots=3e1)
#: For each phasor of the state at each age.
SECONDS_OF_A_TRIAL = 3e-6

#: Uncertain impedances add about so many states for each one.
_STATES_WITH_IMPEDANCES = 1.8


class StudySize(NamedTuple):
    terms: Terms
    #: The option that would make the study quicker and smaller.
    mend: str

    @property
    def seconds(self) -> float:
        return float(np.dot(self.terms, SECONDS))

    @property
    def bytes(self) -> float:
        return float(np.dot(self.terms, BYTES))


def size_of(subject: GridSubject, candidates: Candidates) -> StudySize:
    grid = subject.grid
    points = len(subject.points)
    kalman = subject.kalman
    window = kalman.reporting.window
    timings = {kalman.of_new(meter.timing) for meter in candidates.meters}
    timings |= {kalman.of_existing(reading.timing) for table in subject.existing.tables.values() for reading in table}
    ages = len(kalman.reporting.all_ages([kalman.of_existing(Timing()), *timings]))
    states = 2.0 * points * len(grid.voltage) * (_STATES_WITH_IMPEDANCES if subject.existing.network.impedance else 1)
    sizes = np.bincount(meter_readings(grid, grid.voltage, candidates.meters, 1.0)[1]).astype(float)
    readings = points * window * float(sizes.sum())
    unbalanced = 0.0 if grid.ports.is_balanced else states + readings
    hubs = points * float(np.sum(sizes**3))
    stacked = roots = 0.0
    if ages > 1 and grid.ports.is_balanced:
        stacked = states * ages**2
    elif ages > 1:
        roots = 2.0 * points * ages * len(grid.devices.node) * len(grid.ports.voltmeters)
    meshed = 0.0 if grid.is_distribution else stacked

    if points > 3:
        mend = "fewer `outages`" if "outages" in subject.settings.arguments else "fewer `scenarios` or `profile_times`"
    elif ages > 2:
        mend = "a shorter `window`"
    else:
        mend = "fewer `candidates`, or `solver=greedy`"
    return StudySize(Terms(1.0, states, readings, unbalanced, hubs, stacked, meshed, roots), mend)


def foresee(candidates: Candidates) -> None:
    """Refuse a study that would not fit in memory, and tell whoever listens how long one will take."""
    subject = candidates.subject
    if not isinstance(subject, GridSubject):
        return
    size = size_of(subject, candidates)
    if size.terms.roots > MOST_ROOT_ENTRIES * len(subject.points):
        return  # the window's own limit is about to refuse it
    memory = psutil.virtual_memory().total
    if size.bytes > memory:
        raise InputError(
            f"This study would need about {size.bytes / 1e9:,.1f} GB of memory, and this computer has "
            f"{memory / 1e9:,.1f} GB. Give {size.mend}."
        )
    expect(size.seconds, size.mend)
