"""The page of options, from their declarations and the commands' flags."""

from collections import defaultdict
from typing import Any

from gridsense.cli.main import gridsense
from gridsense.question import questions

_INTRODUCTION = """\
# Options

In Python, `--some-name` is the keyword `some_name`. Defaults are in brackets. `--help` shows a command's commonest
options, and `--help-all` shows them all.

Numbers may be typed as `0.5%`, `0,005`, `$3400` or `6,000`. A length of time may be `90min`, `1h30min`, `01:30` or
`PT1H30M`. A number that could mean two things, such as `--time-limit 1,500`, is refused, and so is an option that would
have no effect.
"""
_FURTHER_READING = {
    questions.HOW_MANY: "[place](commands.md#place) and [rollouts](rollout.md#what-is-shared)",
    questions.READINGS: "[tracking real readings](tracking.md)",
    questions.SIMULATION: "[validate](commands.md#validate)",
    questions.RULE: "[cover](commands.md#cover)",
    questions.METERS: "[new meters](model.md#new-meters) and [catalogues](inputs.md#catalogues)",
    questions.SITES: "[sites and layouts](inputs.md#sites-and-layouts)",
    questions.EXISTING: "[presets](model.md#presets), [the built-in sets](model.md#existing-measurements) and "
    "[tables of measurements](inputs.md#measurements)",
    questions.NETWORK: "[uncertain impedances and taps](model.md#uncertain-impedances-and-taps)",
    questions.PROFILES: "[meter data](profiles.md) and [what is learnt from it](model.md#learning-from-profiles)",
    questions.TIME: "[filters](filters.md)",
    questions.COUNTS: "[the error](model.md#the-error), [other objectives](solvers.md#other-objectives) and "
    "[scenarios](inputs.md#scenarios)",
    questions.NO_GRID: "[covariances and histories](inputs.md#without-a-grid)",
    questions.SEARCH: "[solvers](solvers.md#solvers) and [workers](rollout.md#workers)",
    questions.OUTPUT: "[reports, pictures and maps](reports.md) and [the JSON](json.md)",
}


def _flags(option: Any) -> str:
    return ", ".join(f"`{flag} {option.metavar}`" if option.metavar else f"`{flag}`" for flag in option.opts)


def options_page() -> str:
    commands_of: dict[str, dict[tuple[str, str], list[str]]] = defaultdict(lambda: defaultdict(list))
    for name, command in gridsense.commands.items():
        for option in command.params:
            if getattr(option, "panel", None):
                commands_of[option.panel][_flags(option), option.help].append(name)
    lines = [_INTRODUCTION]
    for panel in questions.PANELS:
        lines += [f"## {panel}", "", f"See {_FURTHER_READING[panel]}.", ""]
        lines += ["| Option | Meaning | Commands |", "|---|---|---|"]
        lines += [f"| {flags} | {text} | {', '.join(names)} |" for (flags, text), names in commands_of[panel].items()]
        lines.append("")
    return "\n".join(lines)
