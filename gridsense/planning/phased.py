"""A row of an unbalanced grid's result is the same named tuple as ever, with a `phase` beside its fields."""

from functools import cache
from typing import Any, TypeVar

_Row = TypeVar("_Row")


class _Phased:
    phase = ""

    def _replace(self: Any, **changes: Any) -> Any:
        phase = changes.pop("phase", self.phase)
        return of_phase(self._plain()._replace(**changes), phase)

    def _plain(self: Any) -> Any:
        return type(self).__bases__[1](*self)

    def _asdict(self: Any) -> dict[str, Any]:
        pairs = list(zip(self._fields, self, strict=True))
        at = 1 + max(self._fields.index(name) for name in ("bus", "to_bus", "circuit") if name in self._fields)
        return dict([*pairs[:at], ("phase", self.phase), *pairs[at:]])

    def __reduce__(self: Any) -> tuple[Any, ...]:
        return of_phase, (self._plain(), self.phase)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self._asdict().items())})"


@cache
def _with_a_phase(kind: Any) -> Any:
    return type(kind.__name__, (_Phased, kind), {})


def of_phase(row: _Row, phase: str | None) -> _Row:
    if not phase:
        return row
    kind: Any = type(row)
    phased = _with_a_phase(kind)._make(row)
    phased.phase = phase
    return phased


def phase_of(row: object) -> str:
    return getattr(row, "phase", "")
