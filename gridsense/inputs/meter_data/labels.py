"""What the columns beside a reading say of it: its meter, its channel, its unit and its quality."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gridsense.errors import InputError
from gridsense.files.times import read_seconds
from gridsense.inputs.meter_data.columns import Role
from gridsense.inputs.meter_data.exports import Owner
from gridsense.inputs.meter_data.meter_map import phases_in
from gridsense.inputs.meter_data.stated import SKIP, StatedRoles
from gridsense.inputs.meter_data.words import (
    NO,
    YES,
    Guess,
    Meaning,
    is_another_unit,
    is_measured,
    meaning_of,
    words_of,
)

_FLAGS = (Role.QUALITY, Role.IS_ESTIMATED, Role.IS_VALID)
_NAMES = (Role.METER, Role.PLACE)
_LONGEST_STEP_IN_MINUTES = 240


class RowMeaning(NamedTuple):
    owner: Owner
    meaning: Meaning
    step: int
    #: The name of its channel as it is written, and whether the user has asked to leave that out.
    channel: str = ""
    is_skipped: bool = False


class RowLabels:
    """Reads the texts of a row's `columns`, and those of its `flag_columns`."""

    def __init__(
        self, header: Sequence[str], roles: Mapping[Role, int], stated: StatedRoles, holds_powers: bool
    ) -> None:
        self._stated = stated
        self._holds_powers = holds_powers
        self._headings = {role: header[column] for role, column in roles.items()}
        self._roles: list[Role] = [role for role in roles if role not in (*_FLAGS, Role.ZONE)]
        self._flag_roles = [role for role in roles if role in _FLAGS]
        self.columns = [roles[role] for role in self._roles]
        self.flag_columns = [roles[role] for role in self._flag_roles]
        self._meanings: dict[Sequence[str], RowMeaning] = {}
        self._first_channel: str | None = None
        self._rows_by_flag: Counter[str] = Counter()

    def meaning(self, texts: Sequence[str]) -> RowMeaning:
        if texts not in self._meanings:
            written = dict(zip(self._roles, texts, strict=True))
            said = {role: text if role in _NAMES else self._stated.of_value(text) for role, text in written.items()}
            if SKIP in (said.get(Role.CHANNEL), said.get(Role.UNIT), said.get(Role.PHASE)):
                self._meanings[texts] = RowMeaning(Owner(said.get(Role.METER, "")), Meaning(), 0, is_skipped=True)
                return self._meanings[texts]
            self._check_multiplier(said.get(Role.MULTIPLIER, ""))
            channel = written.get(Role.CHANNEL, "")
            meaning = self._with_unit(self._channel(self._stated.of_name(channel), channel), said.get(Role.UNIT, ""))
            step = self._step(said.get(Role.STEP, ""))
            self._meanings[texts] = RowMeaning(self._owner(said), meaning, step, channel)
        return self._meanings[texts]

    def is_flagged(self, texts: Sequence[str], rows: int) -> bool:
        """Whether the flags of so many rows say that their readings were not measured."""
        texts = list(map(self._stated.of_value, texts))
        if SKIP in texts:
            return True
        said = {role: text.lower() for role, text in zip(self._flag_roles, texts, strict=True)}
        if said.get(Role.IS_ESTIMATED) in YES or said.get(Role.IS_VALID) in NO:
            return True
        flag = texts[self._flag_roles.index(Role.QUALITY)] if Role.QUALITY in said else ""
        if said.get(Role.IS_ESTIMATED, "") not in NO | {""}:
            flag = flag or said[Role.IS_ESTIMATED]
        self._rows_by_flag[flag] += rows
        return is_measured(flag) is False

    def unknown_flags(self) -> list[str]:
        """The flags that may mark bad readings, the rarest first. One that every row has does not."""
        unknown = [flag[:40] for flag, _ in reversed(self._rows_by_flag.most_common()) if is_measured(flag) is None]
        return unknown if len(self._rows_by_flag) > 1 else []

    def _owner(self, said: Mapping[Role, str]) -> Owner:
        name, place = (re.sub(r"^(\d+)\.0+$", r"\1", said.get(role, "")) for role in (Role.METER, Role.PLACE))
        naming = self._headings.get(Role.PLACE, self._headings.get(Role.METER))
        if naming is not None and not name and not place:
            raise InputError(f"{naming} is empty; fill it in.")
        prefers_device = naming is not None and not {"bus", "node"} & set(words_of(naming))
        return Owner(name, place, phases_in(said.get(Role.PHASE, "")), prefers_device)

    def _channel(self, text: str, written: str) -> Meaning:
        """The meaning of a channel's `text`, which is as it is `written` unless the user has renamed it."""
        if self._first_channel is None:
            self._first_channel = text
        meaning = meaning_of(text)
        if is_another_unit(text) and len(text) > 1:
            return meaning._replace(is_power=False, part=written.lower())
        is_known = meaning.names_a_value or not meaning.is_power or bool(re.search("[a-z]{2}", meaning.part))
        if not is_known and text != self._first_channel and self._holds_powers:
            raise InputError(
                f"{self._headings[Role.CHANNEL]} is '{text[:40]}', and in another row '{self._first_channel[:40]}'. "
                "Which way its energy goes is not known; write import or export."
            )
        if not is_known and text:
            meaning = meaning._replace(guess=Guess(text[:40]))
        return meaning._replace(part=written.lower())

    def _with_unit(self, meaning: Meaning, text: str) -> Meaning:
        if not text:
            return meaning
        unit = meaning_of(text)
        if is_another_unit(text) or not (unit.unit or self._holds_powers):
            return meaning._replace(is_power=False, unit=text)
        if not unit.unit:
            raise InputError(f"the unit '{text[:40]}' is not known; write W, kW, MW, kWh, kvar or the like.")
        return meaning._replace(unit=unit.unit, is_q=meaning.is_q or unit.is_q)

    def _step(self, text: str) -> int:
        if not text:
            return 0
        heading = self._headings[Role.STEP].lower()
        is_in_seconds = "sec" in heading or "(s)" in heading
        if text.isdecimal() and "min" not in heading and text != "1440":
            is_in_seconds = is_in_seconds or float(text) > _LONGEST_STEP_IN_MINUTES
        unit = "s" if is_in_seconds else "h" if re.search(r"hour|\(h\)", heading) else ""
        step = read_seconds(text + unit) or read_seconds(text)
        if not step:
            raise InputError(f"{heading} '{text[:40]}' is not a length of time; write it as 15min.")
        return step

    def _check_multiplier(self, text: str) -> None:
        if not re.fullmatch(r"(1([.,]0*)?)?", text):
            raise InputError(
                f"{self._headings[Role.MULTIPLIER]} is {text[:20]}, and it is not known whether the readings include "
                "it. Remove the column; if they do not, give it as the scale in a `meter_map`."
            )
