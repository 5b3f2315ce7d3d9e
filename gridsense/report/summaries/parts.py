"""What a summary is made of, and the parts that several commands share."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from gridsense.outcomes import CONFIDENCE, BackTest, Context, Errors, past_rounding
from gridsense.report import wording as say

_SCENARIOS_SHOWN = 20


@dataclass(frozen=True)
class TextTable:
    """Rows of cells by column. The `text_columns` are aligned to the left, and the figures to the right."""

    title: str
    rows: Sequence[Mapping[str, str]]
    text_columns: Collection[str] = ()

    @property
    def columns(self) -> list[str]:
        """The columns that are not empty in every row."""
        return [name for name in self.rows[0] if any(row[name] for row in self.rows)]

    def is_text(self, column: str) -> bool:
        return column in self.text_columns


@dataclass(frozen=True)
class Summary:
    """A result in the order that it is read: any cautions, the answer, how good it is, and what to do next."""

    headline: str
    verdict: Sequence[str]
    next_step: str
    tables: Sequence[TextTable] = ()
    #: Sentences for after the tables.
    details: Sequence[str] = ()
    #: Whether nothing in the verdict should give the reader pause.
    is_sure: bool = True
    cautions: Sequence[str] = ()


def back_test_table(context: Context, tests: Mapping[str, BackTest]) -> TextTable:
    rows = [
        {
            "Layout": name,
            "Predicted RMS": say.figure(test.check.predicted_rms),
            "Observed RMS": say.figure(test.check.observed_rms),
            f"{CONFIDENCE * 100:g} % interval": " to ".join(map(say.figure, test.check.rms_interval)),
            "95th percentile": say.figure(test.percentile_95),
            "Worst": f"{say.figure(test.worst)} at {say.short_name(context, test.worst_at)}, {test.worst_time}",
        }
        for name, test in tests.items()
    ]
    return TextTable(f"{say.error_title(context.target)}, on data that was not learnt from", rows, ["Layout"])


def columns_table(context: Context) -> list[TextTable]:
    """How each column of a time series was read, if there is one."""
    rows = [
        {
            "Column": column.name,
            "Role": column.role,
            "Direction": column.direction,
            "Unit": column.unit,
            "Mean": "" if column.mean is None else f"{column.mean:,.4g} {column.mean_unit}".rstrip(),
        }
        for column in (context.readings.columns if context.readings else ())
    ]
    return [TextTable("How each column was read", rows, ["Column", "Role", "Direction", "Unit"])] if rows else []


def scenarios_shown(errors: Errors, verbose: bool) -> tuple[list[str], str]:
    """The scenarios for a table, and the end of its title. Of many, only those with most error are shown."""
    names = list(errors.by_scenario)
    if verbose or len(names) <= _SCENARIOS_SHOWN:
        return names, "by scenario"
    names.sort(key=lambda name: -past_rounding(errors.by_scenario[name].rms))
    return names[:_SCENARIOS_SHOWN], f"in the worst {_SCENARIOS_SHOWN} of {len(names):,} scenarios (--verbose has all)"
