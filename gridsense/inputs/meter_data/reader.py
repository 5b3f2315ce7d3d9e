"""The one reader of time series: a file or a data frame becomes an `Export` for each table or feed that it holds."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from gridsense.arguments import is_path
from gridsense.errors import InputError, listing
from gridsense.files.packing import Member, members
from gridsense.files.reading import open_input
from gridsense.files.streams import Stream, frame_stream, previews_of, tables_in
from gridsense.files.text import glimpse
from gridsense.inputs.meter_data.exports import Export
from gridsense.inputs.meter_data.findings import ReadingLog
from gridsense.inputs.meter_data.green_button import is_xml, read_green_button
from gridsense.inputs.meter_data.header_rows import find_header
from gridsense.inputs.meter_data.nem12 import is_nem12, read_nem12
from gridsense.inputs.meter_data.rules import ReadingRules, SeriesTable
from gridsense.inputs.meter_data.stamps import DateOrderError
from gridsense.inputs.meter_data.stated import SKIP
from gridsense.inputs.meter_data.tables import TableReader
from gridsense.inputs.meter_data.words import Flow, Guess, Meaning, meaning_of, words_of
from gridsense.notes import doubt

_MOST_BYTES_IN_MEMORY = 2**25
_HEAD_BYTES = 4096
_MOST_EXAMPLES = 100

#: Finds how a table is laid out, and gives what then adds its readings to the export.
TableOpener = Callable[[SeriesTable, Export, ReadingRules], Callable[[], None]]


def place_of(source: Any) -> str:
    return str(source) if is_path(source) else "the data frame"


def open_table(table: SeriesTable, export: Export, rules: ReadingRules) -> Callable[[], None]:
    return TableReader(table, export, rules).read


def _doubting_a_title(title: str, meaning: Meaning) -> Meaning:
    """A lone sheet named Export or Solar may say which way the power goes, or only where the data is from."""
    if meaning_of(title).flow not in (Flow.EXPORT, Flow.GENERATION):
        return meaning
    return meaning._replace(flow=Flow.IMPORT, guess=Guess(title.lower(), has_two_meanings=True))


def _names_with_a_direction(member: Member) -> list[str]:
    """A file's names. In a zip, export/5.csv says what 5_export.csv would."""
    folder = Path(member.place.rpartition(", ")[2]).parent.name if len(member.names) > 1 else ""
    meaning = meaning_of(folder)
    own, *others = member.names
    return [f"{own} {folder}" if meaning.flow and meaning.is_only_a_value else own, *others]


class SeriesReader(ExitStack):
    """The exports that it gives hold their readings for as long as it is open."""

    def __init__(self, rules: ReadingRules, findings: ReadingLog, opener: TableOpener = open_table) -> None:
        super().__init__()
        self._rules = rules
        self._findings = findings
        self._open_table = opener
        self._store = self.enter_context(tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY))  # noqa: SIM115
        #: Of the source being read: why each of its files or sheets that holds no time series does not.
        self._refusals: list[InputError] = []

    def read(self, source: Any, is_one_of_several: bool = False) -> list[Export]:
        """The exports in a source. What a zip or a workbook holds besides is named, and passed over."""
        self._refusals = []
        exports = []
        undecided = []
        for export in self._exports(source, is_one_of_several):
            exports.append(export)
            try:
                export.stamps.finish(export.faults)
            except DateOrderError:
                undecided.append(export)
        if not exports:
            raise next(iter(self._refusals), InputError(f"`profile_columns` skips all of {place_of(source)}."))
        examples = [export.stamps.example for export in exports[:: len(exports) // _MOST_EXAMPLES + 1]]
        for export in undecided:
            export.stamps.finish(export.faults, beside=examples)
        for refusal in self._refusals:
            self._findings.note(doubt(f"Passed over, as no readings were found in it: {refusal}"))
        return exports

    def _exports(self, source: Any, is_one_of_several: bool) -> Iterator[Export]:
        if hasattr(source, "itertuples"):
            yield from self._of_table(partial(frame_stream, source), ["the data frame"], Meaning())
            return
        if not is_path(source):
            raise InputError(f"A time series must be a file or a data frame, not a {type(source).__name__}.")
        with open_input(source) as file:
            for member in members(file, str(source)):
                is_packed = len(member.names) > 1
                own_name = member.place.rpartition(", ")[2]
                if not is_packed or self._rules.stated.of_value(Path(own_name).name) != SKIP:
                    yield from self._of_file(member, is_one_of_several or is_packed)

    def _new_export(self, place: str) -> Export:
        return Export(place, self._store, self._findings, self._rules.names.check)

    def _of_file(self, member: Member, is_one_of_several: bool) -> Iterator[Export]:
        """A file's format is told by its content."""
        head = glimpse(member.head(_HEAD_BYTES))
        if is_nem12(head) or is_xml(head):
            export = self._new_export(member.place)
            if is_nem12(head):
                read_nem12(member.file, head, export)
            else:
                read_green_button(member, export, self._rules.names.knows, self._rules.is_a_forecast)
            yield export
            return
        finder = partial(find_header, may_lack_one=not self._rules.holds_powers)
        try:
            if self._rules.check_width is not None:
                for preview in previews_of(member, finder):
                    self._rules.check_width(preview)
            tables = tables_in(member, finder)
        except InputError as error:
            self._refusals.append(error)
            return
        if tables.other_sheets:
            self._findings.note(
                f"{member.place}: not used, with no figures: {listing(map(repr, tables.other_sheets))}."
            )
        of_the_file = Meaning(is_q=is_one_of_several and self._is_named_as_q(member))
        titles = {title: self._rules.stated.of_value(title) if title else "" for title in tables.openers}
        meanings = {title: meaning_of(role) for title, role in titles.items()}
        # Sheets named Import and Export say what they hold. Sheets that are all named Export do not.
        do_titles_tell = len({(own.flow, own.is_q) for own in meanings.values()}) > 1
        for title, open_stream in tables.openers.items():
            own = meanings[title]
            if not (own.is_only_a_value and (do_titles_tell or titles[title] != title)):
                own = _doubting_a_title(title, of_the_file)
            names = list(map(self._rules.stated.of_name, _names_with_a_direction(member)))
            if len(titles) > 1:
                names.insert(0, titles[title])
            if titles[title] != SKIP:
                yield from self._of_table(open_stream, names, own)

    def _of_table(self, open_stream: Callable[[], Stream], names: list[str], meaning: Meaning) -> Iterator[Export]:
        try:
            stream = open_stream()
            table = SeriesTable(stream, stream.header, names, meaning).with_stated(self._rules.stated)
            export = self._new_export(stream.place)
            read = self._open_table(table, export, self._rules)
        except InputError as error:
            self._refusals.append(error)
            return
        read()
        yield export

    def _is_named_as_q(self, member: Member) -> bool:
        """Whether a file's name ends like feeder_Q. P and Q often come as two files with the same headings."""
        last_word = "".join(words_of(member.names[0])[-1:])
        is_q = meaning_of(last_word).is_q
        if is_q:
            self._findings.note(f"By its name, {member.place} holds Q wherever its headings name no unit.")
        return is_q
