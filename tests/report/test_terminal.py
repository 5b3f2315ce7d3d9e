import io

import pytest
from rich.console import Console

from gridsense.report.summaries.parts import TextTable
from gridsense.report.terminal import show_table


def printed(table, width):
    stream = io.StringIO()
    show_table(table, Console(file=stream, width=width, color_system=None))
    return stream.getvalue()


@pytest.mark.parametrize("width", [40, 60, 80, 110, 200])
def test_a_wide_table_cuts_no_figure_heading_or_name_in_two(width):
    headings = ["greedy", "Floor", "Eigenvalue floor", "RMS if static and live", "Wrong calls", "foas", "npath", "dp"]
    rows = [
        {"m": str(count)}
        | {heading: f"0.0{count}{number}165" for number, heading in enumerate(headings)}
        | {"Verdict": "best found", "Buses": ", ".join(f"micropmu:{bus}" for bus in range(10, 10 + count))}
        for count in (1, 2, 5)
    ]
    text = printed(TextTable("Errors", rows, ["Verdict", "Buses"]), width)
    words = {word for row in rows for cell in (*row, *row.values()) for word in cell.split()}
    assert words <= set(text.split())
    assert max(map(len, text.splitlines())) <= width
    parts = text.split("\n\n")
    assert (len(parts) == 1) == (width == 200)
    assert all({"m", "1", "2", "5"} <= set(part.split()) for part in parts)
