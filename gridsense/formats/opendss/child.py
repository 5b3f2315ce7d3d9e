"""Run the engine in a process of its own, in an empty folder and with a time limit."""

import importlib.util
import json
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from gridsense.errors import InputError, NumericalError
from gridsense.files.text import glimpse
from gridsense.formats.opendss.names import unescaped
from gridsense.formats.opendss.script import Script

TIME_LIMIT = 120.0  # seconds


def solved(script: Script, place: str, point: dict[str, Any] | None = None) -> dict[str, Any]:
    """What the engine reports of the script's operating point, or of another `point`."""
    if importlib.util.find_spec("dss") is None:
        raise InputError(f'{place} needs the OpenDSS engine. In the clone of gridsense, run: pip install ".[opendss]"')
    commands = [command.text for command in script.commands]
    request = {"commands": commands, "has_bases": script.has_bases, "point": point}
    report = _run_engine(request, place)
    if "error" in report:
        where = script.commands[report["at"]].place if report["at"] >= 0 else place
        said = " ".join(unescaped(report["error"]).split())
        raise InputError(f"{where}: OpenDSS says: {said[:300].rstrip('.')}. Correct it.")
    if "diverged" in report:
        raise NumericalError(
            f"The power flow of {place} does not converge in OpenDSS. Check the loads and impedances, and their units."
        )
    return report


def _environment() -> dict[str, str]:
    """The child's environment: ours, without the engine's own variables, which can turn on its shell command."""
    environment = {name: value for name, value in os.environ.items() if not name.upper().startswith("DSS")}
    environment["PYTHONPATH"] = os.pathsep.join(str(Path(path).resolve()) for path in sys.path if path)
    return environment


def _run_engine(request: dict[str, Any], place: str) -> dict[str, Any]:
    """What `engine.run` returns in a child process, with the `request` as its arguments."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            child = subprocess.run(
                [sys.executable, "-P", str(Path(__file__).with_name("engine.py"))],
                input=json.dumps(request).encode(),
                capture_output=True,
                cwd=folder,
                env=_environment(),
                timeout=TIME_LIMIT,
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise InputError(
                f"OpenDSS did not finish {place} in the limit of {TIME_LIMIT:g} s. Take out repeated Solve commands."
            ) from None
    if child.returncode:
        lines = glimpse(child.stderr).strip().splitlines()
        last = lines[-1] if lines else "it crashed"
        raise InputError(f"OpenDSS failed on {place} ({last[:200]}). Check that the script runs in OpenDSS itself.")
    return pickle.loads(child.stdout)  # noqa: S301 (our own child wrote it)
