"""The syntax tree of a case file."""

from dataclasses import dataclass
from typing import Any


class MatlabError(Exception):
    """Something that the reader does not understand, on a line of the file."""

    def __init__(self, problem: str, line: int = 0) -> None:
        super().__init__(problem)
        self.line = line


@dataclass(frozen=True)
class Constant:
    value: Any


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Field:
    owner: "Expression"
    name: str


@dataclass(frozen=True)
class Call:
    """A function call or a subscript: MATLAB spells them alike."""

    owner: "Expression"
    arguments: list["Expression"]
    braces: bool = False


@dataclass(frozen=True)
class Operation:
    operator: str
    operands: list["Expression"]


@dataclass(frozen=True)
class Brackets:
    """A matrix or cell array. A row is its line and its elements, or its numbers if it has only those."""

    rows: list[tuple[int, Any]]
    braces: bool


Expression = Constant | Name | Field | Call | Operation | Brackets

COLON = Name(":")
END = Name("end")


@dataclass(frozen=True)
class Assignment:
    line: int
    target: Expression
    value: Expression


@dataclass(frozen=True)
class Command:
    line: int
    expression: Expression


@dataclass(frozen=True)
class Conditional:
    """Branches in order, each with its line and its condition."""

    line: int
    branches: list[tuple[int, Expression, list["Statement"]]]


Statement = Assignment | Command | Conditional


@dataclass(frozen=True)
class Program:
    outputs: list[str]
    statements: list[Statement]
