"""Work out what a case file's statements leave in its variables. Nothing is ever executed."""

from array import array
from collections import Counter
from itertools import chain
from typing import Any

import numpy as np

from gridsense.arrays import Floats
from gridsense.errors import InputError
from gridsense.formats.matpower.matlab import values
from gridsense.formats.matpower.matlab.builtins import FUNCTIONS, INDEX_FUNCTIONS, PRINTING_COMMANDS, operate
from gridsense.formats.matpower.matlab.parser import parse
from gridsense.formats.matpower.matlab.syntax import (
    COLON,
    END,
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
    Statement,
)

MAX_COMPUTED_ELEMENTS = 200_000_000
# Without -v7, Octave writes a text format of its own.
SAVE_COMMAND = "save('-v7', 'case.mat', 'mpc')"


def evaluate_file(text: str, place: str) -> dict[str, Any]:
    """The outputs of the file's function, or all the variables of a script."""
    evaluator = _Evaluator()
    try:
        program = parse(text)
        with np.errstate(all="ignore"):
            evaluator.run(program.statements)
    except MatlabError as error:
        problem = str(error)
        line = error.line or evaluator.line
    except RecursionError:
        problem = "the expression is too long"
        line = evaluator.line
    else:
        variables = evaluator.variables
        wanted = program.outputs or list(variables)
        return {name: variables[name] for name in wanted if name in variables}
    raise InputError(
        f"{place}, line {line}: {problem}. Case files are read as data and never run. Correct the line, or "
        f"load the case as mpc in MATLAB or Octave and save it as .mat: {SAVE_COMMAND}."
    )


def _callee(expression: Expression) -> str:
    """The name in `name` or `name(...)`."""
    owner = expression.owner if isinstance(expression, Call) else expression
    return owner.name if isinstance(owner, Name) else ""


class _Evaluator:
    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self.line = 1
        self.ends: list[int] = []  # what `end` means in each subscript that is being worked out
        self.computed = 0  # elements

    def run(self, statements: list[Statement]) -> bool:
        """Carry out the statements. False once a `return` is met."""
        for statement in statements:
            self.line = statement.line
            match statement:
                case Assignment(_, Brackets([(_, targets)], braces=False), source):
                    self.assign_several(targets, source)
                case Assignment(_, target, source):
                    deleting = isinstance(target, Call) and source == Brackets([], braces=False)
                    self.assign(target, None if deleting else self.value(source))
                case Command(_, Name("return")):
                    return False
                case Command(_, expression):
                    self.command(expression)
                case Conditional(_, branches):
                    if not self.run(self.chosen_body(branches)):
                        return False
        return True

    def chosen_body(self, branches: list[tuple[int, Expression, list[Statement]]]) -> list[Statement]:
        """The statements of the first branch whose condition holds."""
        for line, condition, body in branches:
            self.line = line
            if self.holds(condition):
                return body
        return []

    def holds(self, condition: Expression) -> bool:
        value = values.numbers(self.value(condition))
        if np.isnan(value).any():
            raise MatlabError("the condition is not a number")
        return bool(value.size and value.all())

    def command(self, expression: Expression) -> None:
        name = _callee(expression)
        if name == "define_constants":
            for constants in INDEX_FUNCTIONS.values():
                self.variables.update({key: values.numbers(number) for key, number in constants.items()})
        elif name in PRINTING_COMMANDS:
            # Nothing is printed, but the arguments must be understood.
            arguments = expression.arguments if isinstance(expression, Call) else []
            for argument in arguments:
                self.value(argument)
        else:
            self.value(expression)

    def assign_several(self, targets: Any, source: Expression) -> None:
        """`[a, b, ...] = source`."""
        name = _callee(source)
        if name in INDEX_FUNCTIONS:
            results = list(INDEX_FUNCTIONS[name].values())
        elif name == "size" and len(targets) == 2:
            results = list(values.numbers(self.value(source)).ravel())
        else:
            raise MatlabError(f"several results from '{name or 'this expression'}' are not supported")
        if len(targets) > len(results):
            raise MatlabError(f"'{name}' gives only {len(results)} results")
        for target, result in zip(targets, results, strict=False):
            self.assign(target, values.numbers(result))

    def assign(self, target: Expression, value: Any) -> None:
        """Store `value`; None deletes what a subscripted target selects."""
        self.charge(value)
        match target:
            case Name(name):
                self.variables[name] = value
            case Field(owner, name):
                fields = self.current(owner, {})
                if not isinstance(fields, dict):
                    raise MatlabError(f"the field '{name}' is set on something that is not a struct")
                self.assign(owner, {**fields, name: value})
            case Call(Name() | Field() as owner, arguments, braces):
                self.assign(owner, self.edited(owner, arguments, braces, value))
            case _:
                raise MatlabError("this kind of assignment is not supported")

    def current(self, target: Expression, default: Any) -> Any:
        """What an assignment's target holds before it."""
        if isinstance(target, Name):
            return self.variables.get(target.name, default)
        if isinstance(target, Field):
            owner = self.current(target.owner, {})
            if isinstance(owner, dict):
                return owner.get(target.name, default)
        raise MatlabError("this kind of assignment is not supported")

    def edited(self, owner: Expression, arguments: list[Expression], braces: bool, value: Any) -> Any:
        """What `owner` holds after `owner(arguments) = value`, or the same with `braces`. None deletes."""
        empty = values.Cells([], (0, 0)) if braces else np.zeros((0, 0))
        old = self.current(owner, empty)
        if isinstance(old, values.Cells):
            return self.edited_cells(old, arguments, [value] if braces else value)
        if braces:
            raise MatlabError("braces are used on something that is not a cell array")
        old = values.matrix(old)
        subscripts = self.subscripts(arguments, old.shape)
        if value is None:
            return values.delete(old, subscripts)
        return values.replace(old, subscripts, values.matrix(value))

    def edited_cells(self, cells: values.Cells, arguments: list[Expression], new: Any) -> values.Cells:
        """A cell array after an assignment, found by editing the matrix of the cells' positions."""
        if not isinstance(new, list | None):
            raise MatlabError("only a cell array can be put into a cell array")
        shape = cells.shape if np.prod(cells.shape) == len(cells) else (-1, 1)
        positions = np.arange(1.0, len(cells) + 1).reshape(shape)
        subscripts = self.subscripts(arguments, positions.shape)
        by_position = ["", *cells]  # a matrix grows with zeros, which stand for empty cells
        if new is None:
            positions = values.delete(positions, subscripts)
        else:
            new_positions = len(cells) + np.arange(1.0, len(new) + 1)[:, None]
            positions = values.replace(positions, subscripts, new_positions)
            by_position += new
        return values.Cells((by_position[int(position)] for position in positions.ravel()), positions.shape)

    def subscripts(self, arguments: list[Expression], shape: tuple[int, ...]) -> list[values.Subscript]:
        if len(arguments) not in (1, 2):
            raise MatlabError("a matrix takes one or two subscripts")
        extents = shape if len(arguments) == 2 else (shape[0] * shape[1],)
        subscripts = []
        for argument, extent in zip(arguments, extents, strict=True):
            self.ends.append(extent)
            subscripts.append(None if argument == COLON else values.matrix(self.value(argument)))
            self.ends.pop()
        return subscripts

    def charge(self, value: Any) -> Any:
        """`value`, once its elements are counted, so that a short file cannot ask for endless work."""
        if isinstance(value, np.ndarray):
            self.computed += value.size
        elif value:
            self.computed += len(value)
        if self.computed > MAX_COMPUTED_ELEMENTS:
            raise MatlabError(f"the statements compute more than the limit of {MAX_COMPUTED_ELEMENTS:,} numbers")
        return value

    def value(self, expression: Expression) -> Any:
        match expression:
            case Constant(value):
                return value if isinstance(value, str) else values.matrix(value)
            case Name(name) if name in self.variables:
                return self.variables[name]
            case Name() if expression == END and self.ends:
                return values.numbers(self.ends[-1])
            case Name(name):
                return self.call(name, [])
            case Field(owner, name):
                fields = self.value(owner)
                if not isinstance(fields, dict) or name not in fields:
                    raise MatlabError(f"the field '{name}' is used before it is set")
                return fields[name]
            case Call(Name(name), arguments, braces=False) if name not in self.variables:
                return self.call(name, arguments)
            case Call(owner, arguments, braces=False):
                whole = values.matrix(self.value(owner))
                return self.charge(values.select(whole, self.subscripts(arguments, whole.shape)))
            case Operation("&&", [left, right]):
                return values.matrix(self.holds(left) and self.holds(right))
            case Operation("||", [left, right]):
                return values.matrix(self.holds(left) or self.holds(right))
            case Operation(operator, operands):
                try:
                    return self.charge(operate(operator, [self.value(operand) for operand in operands]))
                except ValueError:
                    raise MatlabError(f"the sizes on the two sides of '{operator}' do not agree") from None
            case Brackets(rows, braces=True):
                cells = [self.value(element) for _, row in rows for element in row]
                height = len([row for _, row in rows if row])
                return self.charge(values.Cells(cells, (height, len(cells) // max(height, 1))))
            case Brackets(rows, braces=False):
                return self.charge(self.concatenate(rows))
        raise MatlabError("reading from a cell array is not supported")

    def call(self, name: str, arguments: list[Expression]) -> Any:
        if name not in FUNCTIONS:
            is_constant = any(name in constants for constants in INDEX_FUNCTIONS.values())
            hint = " (put 'define_constants;' above it)" if is_constant else ""
            raise MatlabError(f"'{name}' is neither a variable nor a supported function{hint}")
        try:
            return self.charge(FUNCTIONS[name](*(self.value(argument) for argument in arguments)))
        except (TypeError, ValueError, OverflowError):
            raise MatlabError(f"'{name}' is not supported with these arguments") from None

    def concatenate(self, rows: list[tuple[int, Any]]) -> Any:
        """The value of `[...]`: a cell array if it holds any, text if it holds only text, or else a matrix."""
        if rows and all(isinstance(row, array) and len(row) == len(rows[0][1]) for _, row in rows):
            return _table_of_numbers([row for _, row in rows])
        statement_line = self.line
        evaluated = []
        for line, row in rows:
            self.line = line
            evaluated.append(row if isinstance(row, array) else [self.value(element) for element in row])
        self.line = statement_line
        elements = list(chain.from_iterable(row for row in evaluated if isinstance(row, list)))
        if any(isinstance(element, list) for element in elements):
            return _joined_cells(elements, is_row=len(rows) == 1)
        if elements and all(isinstance(element, str) for element in elements):
            return _joined_texts(elements, is_row=len(rows) == 1)
        blocks = [_joined_row(row) for row in evaluated]
        _check_widths(blocks, [line for line, _ in rows])
        return values.join(blocks, axis=0)


def _table_of_numbers(rows: "list[array[float]]") -> Floats:
    """The matrix of equally long rows of plain numbers, which most of a case is."""
    values.check_size(len(rows) * len(rows[0]))
    return np.frombuffer(bytearray().join(rows)).reshape(len(rows), -1)


def _joined_cells(elements: list[Any], is_row: bool) -> values.Cells:
    values.check_size(sum(len(element) for element in elements))
    cells = []
    for element in elements:
        if isinstance(element, list):
            cells += element
        else:
            cells.append(element)
    return values.Cells.vector(cells, is_row)


def _joined_texts(texts: list[str], is_row: bool) -> str | values.Cells:
    values.check_size(sum(map(len, texts)))
    if is_row:
        return "".join(texts)
    return values.Cells(texts, (len(texts), len(texts[0])))


def _joined_row(row: Any) -> Floats:
    """The block that a row of plain numbers, or of values side by side, makes."""
    if isinstance(row, array):
        return np.frombuffer(row)[None, :]
    return values.join([values.matrix(element) for element in row], axis=1)


def _check_widths(blocks: list[Floats], lines: list[int]) -> None:
    """Refuse the first row that is not as wide as most are."""
    widths = Counter(block.shape[1] for block in blocks if block.size)
    if len(widths) <= 1:
        return
    usual, _ = widths.most_common(1)[0]
    for line, block in zip(lines, blocks, strict=True):
        if block.size and block.shape[1] != usual:
            raise MatlabError(f"this row has {block.shape[1]} values where the others have {usual}", line)
