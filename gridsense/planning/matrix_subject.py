"""A study with no grid: a covariance, given or estimated from a history."""

from collections.abc import Sequence

import numpy as np

from gridsense.errors import InputError, check_number, counted, listing, suggestion
from gridsense.placement.problem.choice import covariance_form
from gridsense.planning.inputs.catalogue import Catalogue, Device
from gridsense.planning.inputs.covariance_files import read_covariance
from gridsense.planning.inputs.history import read_history
from gridsense.planning.inputs.site_lists import SiteEntry
from gridsense.planning.inputs.weights import read_weights
from gridsense.planning.meters import DEFAULT_SIGMA, MAX_SIGMA, Meter, Place
from gridsense.planning.options import MeasurementOptions, StudyOptions, refuse_unused
from gridsense.planning.points import Point
from gridsense.planning.subject import Subject
from gridsense.planning.targets import Items
from gridsense.planning.workers import Workers


class MatrixSubject(Subject):
    """The paper's problem: every site can be read directly."""

    grid, target, unit, scale = None, "value", "", 1.0

    def __init__(self, options: StudyOptions) -> None:
        for_grids = [*MeasurementOptions.__annotations__, "meter", "target", "scenarios", "coordinates"]
        refuse_unused(options, for_grids, "a covariance or a history has no grid. Drop it, or give a case.")
        Workers(options.get("jobs"), options.get("executor"))  # checked, though one matrix needs none
        sigma = options.get("sigma")
        sigma = DEFAULT_SIGMA["voltage"] if sigma is None else check_number("--sigma", sigma, most=MAX_SIGMA)
        self.measurements = "covariance" if options.get("history") is None else "history"
        read = read_covariance if self.measurements == "covariance" else read_history
        data = read(options.get(self.measurements))
        self.name, self._sites, self._covariance, self.notes = data.name, data.sites, data.matrix, data.notes
        self.catalogue = Catalogue([Device("sensor", "sensor", sigma)])
        self._index = {site: number for number, site in enumerate(self._sites)}
        self._by_text = {str(site): site for site in self._sites}
        weights = read_weights(options.get("weights"), self.locate, self.notes)
        self._weights = np.array([weights.get(site, 1.0) for site in self._sites])
        if not self._weights.any():
            raise InputError("Every site has the weight 0. Give some a weight above 0.")
        self.assumptions = {"Data": f"{self.name}: {counted(len(self._sites), 'site')}", "Covariance": data.method}

    def locate(self, entry: SiteEntry) -> Place:
        alike = (
            [entry.bus]
            if entry.bus in self._by_text
            else [t for t in self._by_text if t.casefold() == entry.bus.casefold()]
        )
        if len(alike) != 1 or entry.to_bus is not None:
            hint = suggestion(entry.bus, self._by_text) or f" Its sites are {listing(self._sites, 6)}."
            raise InputError(f"{self.name} has no site '{entry.bus}'.{hint}")
        return self._by_text[alike[0]], None, None

    def places(self, kind: str) -> list[Place]:
        return [(site, None, None) for site in self._sites]

    def points(self, meters: Sequence[Meter]) -> list[Point]:
        sites = np.array([self._index[meter.bus] for meter in meters])
        form = covariance_form(self._covariance, np.array([meter.sigma**2 for meter in meters]), self._weights, sites)
        items = Items(self._sites, self._weights)
        return [Point("", 1.0, form, items, items)]
