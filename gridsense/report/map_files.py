"""Meters as GeoJSON: a point for each."""

from collections.abc import Sequence

from gridsense.errors import InputError, listing
from gridsense.grid.geography import why_not_geographic
from gridsense.inputs.site_lists import LAYOUT_FORMAT_VERSION
from gridsense.meters.location import MeterLocation, location_of
from gridsense.outcomes import Alternative, Context, CoverOutcome, PlacementOutcome, RolloutOutcome
from gridsense.report import verdicts
from gridsense.report.records import JsonObject, json_text
from gridsense.report.records.parts import meter_record
from gridsense.report.records.studies import cover_meters

_EVERY_PHASE = ("1", "2", "3")


def geojson_bytes(result: PlacementOutcome | CoverOutcome | RolloutOutcome) -> bytes:
    context = result.context
    if isinstance(result, RolloutOutcome):
        features = _of_a_rollout(result)
    else:
        _check_coordinates(context)
        features = _of_a_placement(result) if isinstance(result, PlacementOutcome) else _of_a_cover(result)
    notes = verdicts.notes(result)
    unplaced = [feature["properties"] for feature in features if feature["geometry"] is None]
    if unplaced:
        places = listing(dict.fromkeys(own.get("name", own["bus"]) for own in unplaced))
        notes.append(f"No position is known for {len(unplaced):,} of the meters ({places}). They have no geometry.")
    collection = {
        "type": "FeatureCollection",
        "name": f"Meters for {context.title}",
        "format_version": LAYOUT_FORMAT_VERSION,
        "case": context.case,
        "notes": notes,
        "features": features,
    }
    return (json_text(collection) + "\n").encode()


def _check_coordinates(context: Context) -> None:
    if context.grid is None:
        raise InputError(f"{context.case} has no grid, so there is no map to write. Save the layout as .json or .csv.")
    are_the_users = "coordinates" in context.inputs
    reason = why_not_geographic(context.grid, are_the_users)
    if reason:
        source = "the table given as --coordinates" if are_the_users else context.title
        raise InputError(
            f"There is no map to write: {source} {reason}. Give --coordinates a table of bus, lon and lat, in degrees, "
            "or save the layout as .csv."
        )


def _feature(where: MeterLocation, properties: JsonObject) -> JsonObject:
    geometry = None if where.position is None else {"type": "Point", "coordinates": list(where.position)}
    properties = properties | {"bus_name": where.bus_name, "phases": list(where.phases or _EVERY_PHASE)}
    if where.station:
        properties["station"] = where.station
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _of_a_placement(result: PlacementOutcome) -> list[JsonObject]:
    context = result.context
    features = []
    for order, (meter, others) in enumerate(zip(result.meters, result.alternatives, strict=True), 1):
        properties = {"order": order, "site": context.site(meter), **meter_record(meter, context.priced)}
        properties["alternatives"] = _alternatives(context, others)
        features.append(_feature(location_of(context.grid, meter), properties))
    return features


def _alternatives(context: Context, others: Sequence[Alternative]) -> list[JsonObject]:
    records = []
    for meter, objective in others:
        where = location_of(context.grid, meter)
        place = {"site": context.site(meter), "bus_name": where.bus_name, "coordinates": where.position}
        records.append(place | {"objective_after": objective})
    return records


def _of_a_cover(result: CoverOutcome) -> list[JsonObject]:
    return [
        _feature(where, {"order": order, "device": record["kind"], **record, "alternatives": []})
        for order, (record, where) in enumerate(cover_meters(result), 1)
    ]


def _of_a_rollout(result: RolloutOutcome) -> list[JsonObject]:
    if not any(grid.is_on_a_map for grid in result.grids):
        raise InputError("There is no map to write: no grid has longitudes and latitudes. Save the plan as .xlsx.")
    features = []
    for grid in result.grids:
        for order, (meter, where) in enumerate(zip(grid.meters, grid.locations, strict=True), 1):
            properties = {"rank": grid.rank, "name": grid.name, "case": grid.case, "order": order}
            place = where if grid.is_on_a_map else where._replace(position=None)
            features.append(_feature(place, properties | meter_record(meter, result.context.priced)))
    return features
