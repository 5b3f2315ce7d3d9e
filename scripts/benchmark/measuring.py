"""Time and peak memory, each measured in a process of its own (Linux and macOS)."""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Run(NamedTuple):
    seconds: float
    megabytes: float
    output: str

    @property
    def record(self) -> Any:
        return json.loads(self.output)


def peak_megabytes(usage: resource.struct_rusage) -> float:
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def run(*arguments: str, repeats: int = 1) -> Run:
    """The run of median time of Python with these arguments."""
    runs = []
    for _ in range(repeats):
        start = time.perf_counter()
        with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, text=True) as process:
            output = process.stdout.read() if process.stdout else ""
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"python {' '.join(arguments)} failed.")
        runs.append(Run(time.perf_counter() - start, peak_megabytes(usage), output))
    return sorted(runs)[len(runs) // 2]


def run_command(line: str, repeats: int = 1) -> Run:
    return run("-m", "gridsense", *line.split(), repeats=repeats)


def run_function(function: Callable[..., Any], *arguments: Any) -> Run:
    """A function's result comes back as JSON."""
    name = function.__name__
    return run(
        "-c",
        f"import json; from {function.__module__} import {name}; print(json.dumps({name}(*{arguments!r})))",
    )


def timed(function: Callable[..., Any], *arguments: Any, repeats: int = 1, **options: Any) -> tuple[float, Any]:
    """The median time, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function(*arguments, **options)
        times.append(time.perf_counter() - start)
    return float(np.median(times)), result


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n## {title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def gap_text(record: Any) -> str:
    return "proved" if record["optimal"] else f"{100 * record['gap']:.3g} %"


def voltage_covariance(case: str, **options: Any) -> NDArray[np.float64]:
    """The paper's Λ, written out."""
    form = error_model(case, **options).points[0].form
    return form.covariances(np.arange(len(form.noise)))[0]


def error_model(case: Any, **options: Any) -> Any:
    from gridsense.model.errors import build_model
    from gridsense.model.sites.candidates import list_candidates
    from gridsense.model.subject import read_subject
    from gridsense.question.questions import StudyQuestion
    from gridsense.studies.settings import settings_of

    return build_model(list_candidates(read_subject(settings_of(StudyQuestion(case, **options)))))
