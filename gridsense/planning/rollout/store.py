"""The folder of --resume. It has one file for each grid and set of options, which holds all that was found for it."""

import json
from pathlib import Path
from typing import Any

from gridsense.errors import InputError
from gridsense.files.reading import PathLike
from gridsense.files.timing import Timing
from gridsense.files.writing import write_atomically
from gridsense.planning.meters import Meter
from gridsense.planning.rollout.digests import code_digest, digest_of
from gridsense.planning.rollout.points import Findings, Point, Request, Survey
from gridsense.planning.whereabouts import Whereabouts
from gridsense.version import __version__

FORMAT = "gridsense rollout results"
FORMAT_VERSION = 1


class Store:
    def __init__(self, folder: PathLike) -> None:
        self._folder = Path(folder)
        self._digests: dict[str, str] = {}
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--resume {folder} cannot be made a folder: {error.strerror}. Choose another.") from None

    def _path(self, key: str) -> Path:
        return self._folder / f"{key[:32]}.json"

    def _digest(self, path: str) -> str:
        """A file that many grids share is read once."""
        if path not in self._digests:
            self._digests[path] = digest_of(Path(path))
        return self._digests[path]

    def load(self, key: str) -> Findings | None:
        """What is kept under this key, unless a file that it was found from has changed since."""
        kept = self._read(key)
        if kept is None or any(self._digest(path) != digest for path, digest in kept.inputs.items()):
            return None
        return kept

    def add(self, key: str, findings: Findings) -> None:
        """Keep the findings beside those from the same files. A search that a time limit ended is not kept."""
        kept = self._read(key)
        points = dict(kept.points) if kept is not None and kept.inputs == findings.inputs else {}
        points |= {request: point for request, point in findings.points.items() if not point.was_cut_short}
        survey = findings.survey
        record = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "gridsense": __version__,
            "code": code_digest(),
            "inputs": findings.inputs,
            "survey": survey._asdict() | {"before": _point_record(survey.before)},
            "points": [{"request": request._asdict(), **_point_record(point)} for request, point in points.items()],
        }
        write_atomically(self._path(key), json.dumps(record).encode())

    def _read(self, key: str) -> Findings | None:
        """The file's findings. Those of a damaged file, or of other code, are found again."""
        path = self._path(key)
        try:
            record = json.loads(path.read_bytes())
            is_newer = record["format"] == FORMAT and record["format_version"] > FORMAT_VERSION
            findings = None if is_newer or record["code"] != code_digest() else _findings_of(record)
        except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
            return None
        if is_newer:
            raise InputError(
                f"{path} has the format {record['format_version']}, and this gridsense reads format {FORMAT_VERSION}. "
                "Upgrade gridsense, or give --resume another folder."
            )
        return findings


def _point_record(point: Point) -> dict[str, Any]:
    return point._asdict() | {"meters": [meter._asdict() | meter.timing._asdict() for meter in point.meters]}


def _point_of(record: dict[str, Any]) -> Point:
    meters = []
    for fields in record["meters"]:
        timing = Timing(fields.pop("interval"), fields.pop("delay"))
        meters.append(Meter(**fields).timed(timing))
    whereabouts = [Whereabouts(*fields) for fields in record["whereabouts"]]
    return Point(**record)._replace(meters=meters, whereabouts=whereabouts)


def _findings_of(record: dict[str, Any]) -> Findings:
    fields = record["survey"]
    survey = Survey(**fields | {"before": _point_of(fields["before"]), "prices": tuple(fields["prices"])})
    points = {}
    for own in record["points"]:
        request = Request(**own.pop("request"))
        points[request] = _point_of(own)
    return Findings(survey, points, dict(record["inputs"]))
