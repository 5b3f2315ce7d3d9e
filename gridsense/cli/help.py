"""A short --help, and the whole of it under --help-all."""

from copy import copy
from typing import Any

import rich_click as click

from gridsense.question.questions import COMMON_OPTIONS

_SHOWS_ALL = "gridsense.help_all"


def _show_all(context: click.Context, option: object, is_given: bool) -> None:
    if is_given:
        context.meta[_SHOWS_ALL] = True
        click.echo(context.get_help(), color=context.color)
        context.exit()


help_all = click.option(
    "--help-all",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_all,
    help="Show every option. These are the commonest.",
)


class StudyCommand(click.RichCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        shown = copy(self)
        if not ctx.meta.get(_SHOWS_ALL):
            shown.params = [own for own in self.params if own.name in (*COMMON_OPTIONS, "help_all")]
        click.RichCommand.format_options(shown, ctx, formatter)
