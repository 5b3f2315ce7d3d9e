"""Text to syntax tree.

Written by hand because spaces are syntax inside brackets (`[1 -2]` against `[1 - 2]`), and because
rows of plain numbers must bypass the grammar for tables of 70,000 buses to load in a second.
"""

import re
from array import array
from collections.abc import Iterator
from contextlib import contextmanager

from gridsense.formats.matpower.matlab.syntax import (
    COLON,
    Assignment,
    Brackets,
    Call,
    Command,
    Conditional,
    Constant,
    Expression,
    Field,
    MatlabError,
    Name,
    Operation,
    Program,
    Statement,
)

MAX_NESTING = 40
MAX_TERMS = 2_000_000

_GAP = re.compile(r"(?:[ \t\f\u00a0]+|\.\.\.[^\n]*\n?|[%#][^\n]*)*")
_NAME = re.compile(r"[A-Za-z]\w*", re.ASCII)
_NUMBER = re.compile(r"(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)
_STRING = re.compile(r"'(?:[^'\n]|'')*+'|\"(?:[^\"\n]|\"\")*+\"")
_OPERATOR = re.compile(r"\|\||&&|[=~!<>]=|\.[*/]|[-+*/<>|&:]")
_POWER = re.compile(r"\.?\^")
_NUMBER_ROW = re.compile(r"([-+0-9.eE \t,]++)(?:;[ \t]*+)?(?:%[^\n]*+)?\n")
_STRING_ROW = re.compile(r"[ \t]*'([^'\n]*)';?[ \t]*\n")
_EMPTY_CELL = re.compile(r"(?:^|,)[ \t]*,")
_FUNCTION = re.compile(r"function\b[ \t]*(?:(\[[^\]]*\]|\w+)[ \t]*=[ \t]*)?[\w.-]+[ \t]*(?:\([^)]*\))?")
_BLOCK_COMMENT_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_HOUSEKEEPING = re.compile(r"(?:clear|close)(?:[ \t]+all)?[ \t]*(?=[;,\n%])|format[ \t]+\w+")

_PRECEDENCE = {
    "||": 0,
    "&&": 1,
    "|": 2,
    "&": 3,
    **dict.fromkeys(["==", "~=", "!=", "<", ">", "<=", ">="], 4),
    ":": 5,
    **dict.fromkeys(["+", "-"], 6),
    **dict.fromkeys(["*", "/", ".*", "./"], 7),
}
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_BLOCK_ENDS = frozenset({"end", "endif", "endfunction", "else", "elseif", "function"})
_UNSUPPORTED = frozenset({"for", "parfor", "while", "switch", "try", "do", "global", "persistent", "classdef"})


def parse(text: str) -> Program:
    """The first function of a file, or the file itself if it is a script."""
    return _Parser(_without_block_comments(text) + "\n").program()


def _without_block_comments(text: str) -> str:
    """The text with the lines of its block comments, which nest, made empty comments, to keep the line numbers."""
    if "%{" not in text and "#{" not in text:
        return text
    pieces = []
    depth = 0
    start = 0
    for mark in _BLOCK_COMMENT_MARK.finditer(text):
        if mark[1] == "{":
            if depth == 0:
                pieces.append(text[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if depth == 0:
                line_breaks = text.count("\n", start, mark.end())
                pieces.append("%\n" * line_breaks + "%")
                start = mark.end()
    if depth:
        raise MatlabError("the block comment '%{' is never closed", text.count("\n", 0, start) + 1)
    return "".join(pieces) + text[start:]


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.at = 0
        self.depth = 0
        self.terms = 0
        self.in_brackets = False
        self._counted_to = 0
        self._line = 1

    @property
    def line(self) -> int:
        """The line that the parser is on, counted on from where it was last asked for."""
        if self.at >= self._counted_to:
            self._line += self.text.count("\n", self._counted_to, self.at)
        else:
            self._line -= self.text.count("\n", self.at, self._counted_to)
        self._counted_to = self.at
        return self._line

    def unexpected(self) -> MatlabError:
        found = self.text[self.at : self.at + 30].partition("\n")[0].strip()
        return MatlabError(f"'{found}' is not understood" if found else "the statement ends too early", self.line)

    def peek(self) -> str:
        """The next character after spaces, comments and continuations; '' at the end."""
        self.take(_GAP)
        return self.text[self.at : self.at + 1]

    def take(self, pattern: re.Pattern[str]) -> str:
        """Step over what the pattern matches here, and return it; '' if it does not match."""
        match = pattern.match(self.text, self.at)
        if match is None:
            return ""
        self.at = match.end()
        return match[0]

    def accept(self, characters: str) -> str:
        """Step over the next character if it is one of these, and return it; '' if it is not."""
        character = self.peek()
        if character and character in characters:
            self.at += 1
            return character
        return ""

    def expect(self, character: str) -> None:
        if not self.accept(character):
            raise self.unexpected()

    def next_word(self) -> str:
        """The word that starts the next statement, without stepping over it; '' if no word does."""
        while self.accept(";,\n"):
            pass
        match = _NAME.match(self.text, self.at)
        return match[0] if match else ""

    @contextmanager
    def nested(self, in_brackets: bool) -> Iterator[None]:
        """One level deeper. Directly `in_brackets`, a space may separate two elements."""
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise MatlabError(f"the nesting is deeper than the limit of {MAX_NESTING}", self.line)
        outer = self.in_brackets
        self.in_brackets = in_brackets
        yield
        self.in_brackets = outer
        self.depth -= 1

    def program(self) -> Program:
        outputs: list[str] = []
        while self.next_word() in ("clear", "clc", "close"):
            if not self.take(_HOUSEKEEPING):
                self.take(_NAME)
        if self.next_word() == "function":
            header = _FUNCTION.match(self.text, self.at)
            if header is None:
                raise self.unexpected()
            outputs = _NAME.findall(header[1] or "")
            self.at = header.end()
        statements = self.block()
        if outputs and self.next_word() in ("end", "endfunction"):
            self.take(_NAME)
        # Later functions run only if called, and a call to an unknown function is refused.
        if self.next_word() != "function" and self.peek():
            raise self.unexpected()
        return Program(outputs, statements)

    def block(self) -> list[Statement]:
        """The statements up to the end of the file, or a word that ends a block."""
        statements: list[Statement] = []
        while True:
            word = self.next_word()
            if word in _BLOCK_ENDS or not self.peek():
                return statements
            if word in _UNSUPPORTED:
                raise MatlabError(f"'{word}' is not supported", self.line)
            if word == "format" and self.take(_HOUSEKEEPING):
                continue
            statements.append(self.conditional() if word == "if" else self.simple_statement())

    def conditional(self) -> Conditional:
        first_line = self.line
        branches = []
        with self.nested(in_brackets=False):
            word = self.take(_NAME)
            while word in ("if", "elseif", "else"):
                line = self.line
                condition = Constant(True) if word == "else" else self.expression()
                branches.append((line, condition, self.block()))
                word = self.take(_NAME)
        if word not in ("end", "endif"):
            raise MatlabError("this 'if' has no 'end'", first_line)
        return Conditional(first_line, branches)

    def simple_statement(self) -> Statement:
        line = self.line
        expression = self.expression()
        statement: Statement = Command(line, expression)
        if self.accept("="):
            statement = Assignment(line, expression, self.expression())
        if self.peek() not in ";,\n":
            raise self.unexpected()
        return statement

    def expression(self, lowest: int = 0) -> Expression:
        """An expression whose operators have at least the precedence `lowest`."""
        left = self.unary()
        while operator := self.binary_operator(lowest):
            operands = [left, self.expression(_PRECEDENCE[operator] + 1)]
            if operator == ":" and self.binary_operator(_PRECEDENCE[":"]):
                operands.append(self.expression(_PRECEDENCE[":"] + 1))
            left = Operation(operator, operands)
        return left

    def binary_operator(self, lowest: int) -> str:
        """Step over the next operator if it has at least the precedence `lowest`, and return it; '' if not."""
        start = self.at
        self.take(_GAP)
        spaced_before = self.at > start
        operator = self.take(_OPERATOR)
        spaced_after = self.text.startswith((" ", "\t", "..."), self.at)
        # As in `[1 -2]`, where the sign belongs to the next element.
        starts_element = self.in_brackets and operator in ("+", "-") and spaced_before and not spaced_after
        if operator and _PRECEDENCE[operator] >= lowest and not starts_element:
            return operator
        self.at = start
        return ""

    def unary(self, in_exponent: bool = False) -> Expression:
        """An operand with its signs, transposes and powers. An exponent takes only signs: `2^3^2` is `(2^3)^2`."""
        if sign := self.accept("+-~!"):
            with self.nested(self.in_brackets):
                if sign == "~" and self.peek() in ",]":  # a result that is not wanted, as in `[~, n] = size(x)`
                    return Name("~")
                return Operation(sign, [self.unary(in_exponent)])
        value = self.subscripted()
        if in_exponent:
            return value
        while True:
            if self.text.startswith(("'", ".'"), self.at):
                self.at = self.text.index("'", self.at) + 1
                value = Operation("'", [value])
                continue
            start = self.at
            self.take(_GAP)
            operator = self.take(_POWER)
            if not operator:
                self.at = start
                return value
            value = Operation(operator, [value, self.unary(in_exponent=True)])

    def subscripted(self) -> Expression:
        """An operand with the subscripts and fields that follow it."""
        value = self.primary()
        while isinstance(value, Name | Field | Call):
            start = self.at
            if not self.in_brackets:
                self.take(_GAP)
            opening = self.text[self.at : self.at + 1]
            if opening in ("(", "{"):
                self.at += 1
                value = Call(value, self.arguments(_CLOSING[opening]), braces=opening == "{")
            elif opening == "." and _NAME.match(self.text, self.at + 1):
                self.at += 1
                value = Field(value, self.take(_NAME))
            else:
                self.at = start
                break
        return value

    def arguments(self, closing: str) -> list[Expression]:
        arguments: list[Expression] = []
        with self.nested(in_brackets=False):
            while not self.accept(closing):
                if arguments:
                    self.expect(",")
                arguments.append(COLON if self.accept(":") else self.expression())
        return arguments

    def primary(self) -> Expression:
        self.terms += 1
        if self.terms > MAX_TERMS:
            raise MatlabError(f"the expressions have more than the limit of {MAX_TERMS:,} terms", self.line)
        opening = self.accept("([{")
        if opening == "(":
            with self.nested(in_brackets=False):
                value = self.expression()
                self.expect(")")
            return Operation("()", [value])
        if opening:
            with self.nested(in_brackets=True):
                return self.brackets(_CLOSING[opening])
        if number := self.take(_NUMBER):
            return Constant(float(number.lower().replace("d", "e")))
        if quoted := self.take(_STRING):
            quote = quoted[0]
            return Constant(quoted[1:-1].replace(quote + quote, quote))
        if name := self.take(_NAME):
            return Name(name)
        raise self.unexpected()

    def brackets(self, closing: str) -> Brackets:
        first_line = self.line
        rows: list[tuple[int, object]] = []
        while True:
            line = self.line
            row = self.plain_numbers() if closing == "]" else self.plain_string()
            if row is None:
                if self.accept(closing):
                    return Brackets(rows, braces=closing == "}")
                if not self.peek():
                    raise MatlabError(f"the bracket opened here has no '{closing}'", first_line)
                row = self.row_of_expressions(closing)
            if row:
                rows.append((line, row))

    def plain_numbers(self) -> "array[float] | None":
        """The row here if it is a line of nothing but numbers, which needs no grammar."""
        match = _NUMBER_ROW.match(self.text, self.at)
        if match is None or ("," in match[1] and _EMPTY_CELL.search(match[1])):
            return None
        try:
            numbers = array("d", map(float, match[1].replace(",", " ").split()))
        except ValueError:
            return None
        self.at = match.end()
        return numbers

    def plain_string(self) -> list[Expression] | None:
        """The row here if it is a line with just one string."""
        match = _STRING_ROW.match(self.text, self.at)
        if match is None:
            return None
        self.at = match.end()
        return [Constant(match[1])]

    def row_of_expressions(self, closing: str) -> list[Expression]:
        row: list[Expression] = []
        while not self.accept(";\n") and self.peek() not in closing:
            row.append(self.expression())
            end = self.at
            is_separated = self.accept(",") or self.at > end  # by a comma, or by the spaces passed in looking for one
            if not is_separated and self.peek() not in ";\n" + closing:
                raise self.unexpected()
        return row
