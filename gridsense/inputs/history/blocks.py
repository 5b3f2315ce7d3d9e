"""Readings by time and site, and how those of several files or sheets become one table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridsense.arrays import Floats, Indices
from gridsense.errors import InputError
from gridsense.files.times import HOUR, Times, time_text


class Block(NamedTuple):
    """`values` has a row for each time and a column for each name, with NaN for a gap."""

    place: str
    #: None where nothing names the sites.
    names: Sequence[str] | None
    values: Floats
    #: In UTC where the file gives an offset. With none, `time_fault` says why its times cannot be used, if it has any.
    instants: Indices | None = None
    time_fault: str = ""
    #: Of its sheet or its file.
    title: str = ""
    #: The times as the file's own clock shows them, where those differ from the `instants`.
    walls: Indices | None = None


def instants_of(times: Times) -> Indices:
    return times.wall.astype("datetime64[s]") - np.nan_to_num(times.offset).astype("timedelta64[s]")


def in_order_of_time(block: Block) -> Block:
    if block.instants is None or len(block.instants) < 2:
        return block
    waits = np.diff(block.instants).astype(float)
    if waits.min() >= -HOUR and np.mean(waits < 0) <= 0.1:  # a clock change alone goes back by under an hour
        return block
    order = np.argsort(block.instants, kind="stable")
    walls = None if block.walls is None else block.walls[order]
    return block._replace(values=block.values[order], instants=block.instants[order], walls=walls)


def joined(blocks: Sequence[Block], place: str) -> Block:
    """One block. The blocks may be of other times, as a sheet for each month is, or of other sites."""
    if len(blocks) == 1:
        return blocks[0]
    for block in blocks:
        if block.instants is None or block.names is None:
            cause = block.time_fault or f"{block.place} has no times or no header."
            raise InputError(f"{cause} The tables of {place} need both to be joined. Add them, or keep one table.")
    frames = [_frame_of(block) for block in blocks]
    first, second = frames[:2]
    if first.columns.equals(second.columns) and first.index.isin(second.index).mean() > 0.5:
        frames = [_named_after(block.title, frame) for block, frame in zip(blocks, frames, strict=True)]
    by_time = pd.concat(frames).groupby(level=[0, 1])
    whole = by_time.max()
    differs = (whole > by_time.min()).to_numpy()
    if differs.any():
        row, column = np.argwhere(differs)[0]
        raise InputError(
            f"{place} gives {whole.columns[column]} two values for {time_text(whole.index[row][0])}. Keep one, or "
            "leave out a sheet with `profile_columns` SHEET=skip."
        )
    instants = whole.index.get_level_values(0).to_numpy().astype("datetime64[s]")
    return Block(place, list(whole.columns), whole.to_numpy(), instants)


def _frame_of(block: Block) -> pd.DataFrame:
    """By time, and by which turn of that time it is, as a clock change repeats some."""
    assert block.instants is not None
    seconds = pd.Series(block.instants.astype(np.int64))
    index = pd.MultiIndex.from_arrays([seconds, seconds.groupby(seconds).cumcount()])
    return pd.DataFrame(block.values, index, block.names)


def _named_after(title: str, frame: pd.DataFrame) -> pd.DataFrame:
    """Tables with the same headings and the same times are of different sites."""
    return frame.set_axis([title], axis=1) if frame.shape[1] == 1 else frame.add_prefix(f"{title} ")
