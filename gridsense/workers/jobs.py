"""What is sent to a worker, and what comes back."""

import socket
import traceback
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from gridsense.errors import GridsenseError, InputError
from gridsense.files.digests import text_digest
from gridsense.files.tracking import record_inputs, recording_inputs
from gridsense.threads import one_thread


@cache
def code_digest() -> str:
    """The SHA-256 of gridsense's own source, which may change while its version number does not."""
    package = Path(__file__).parents[1]
    sources = sorted((file.relative_to(package).as_posix(), file.read_text("utf-8")) for file in package.rglob("*.py"))
    return text_digest("\0".join(part for source in sources for part in source))


class Job(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    #: The sender's `code_digest`.
    code: str


class Reply(NamedTuple):
    """A job's result or its error, with the files that it read."""

    result: Any
    inputs: Sequence[Path] = ()
    #: The host of a worker that has other code, and so did nothing.
    stranger: str = ""

    def unpacked(self) -> Any:
        if self.stranger:
            raise InputError(
                f"A worker on {self.stranger} has other code of gridsense than here, by its SHA-256 digest, so its "
                "figures cannot be trusted. Install the same gridsense on every worker, and start them again."
            )
        record_inputs(*self.inputs)
        return self.result


def do(job: Job) -> Reply:
    """Run a job in a worker. An error that this raises is thus the worker's, and never the job's."""
    if job.code != code_digest():
        return Reply(None, stranger=socket.gethostname())
    with one_thread(), recording_inputs() as inputs:
        try:
            result = job.function(*job.arguments)
        except Exception as error:
            if not isinstance(error, GridsenseError):
                error.add_note(traceback.format_exc())
            result = error
    return Reply(result, list(dict.fromkeys(inputs)))
