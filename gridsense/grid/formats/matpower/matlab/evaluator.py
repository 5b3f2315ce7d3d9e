"""Work out what a case file's statements leave in its variables. Nothing is ever executed."""

from array import array
from collections import Counter
from typing import Any

import numpy as np

from gridsense.errors import InputError
from gridsense.grid.formats.matpower.matlab import values
from gridsense.grid.formats.matpower.matlab.builtins import FUNCTIONS, INDEX_FUNCTIONS, PRINTING_COMMANDS, operate
from gridsense.grid.formats.matpower.matlab.parser import parse
from gridsense.grid.formats.matpower.matlab.syntax import (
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
        return {name: variables[name] for name in program.outputs or variables if name in variables}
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
        self.ends: list[int] = []
        self.computed = 0

    def run(self, statements: list[Statement]) -> bool:
        """Carry out the statements. False once a `return` is met."""
        for statement in statements:
            self.line = statement.line
            match statement:
                case Assignment(_, Brackets([(_, targets)], False), source):
                    self.assign_several(targets, source)
                case Assignment(_, target, source):
                    deleting = isinstance(target, Call) and source == Brackets([], False)
                    self.assign(target, None if deleting else self.value(source))
                case Command(_, Name("return")):
                    return False
                case Command(_, expression):
                    self.command(expression)
                case Conditional(_, branches):
                    for self.line, condition, body in branches:
                        if self.holds(condition):
                            if not self.run(body):
                                return False
                            break
        return True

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
            for argument in expression.arguments if isinstance(expression, Call) else []:
                self.value(argument)
        else:
            self.value(expression)

    def assign_several(self, targets: Any, source: Expression) -> None:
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
                old = self.current(owner, values.Cells([], (0, 0)) if braces else np.zeros((0, 0)))
                if isinstance(old, values.Cells):
                    self.assign(owner, self.edited_cells(old, arguments, [value] if braces else value))
                    return
                if braces:
                    raise MatlabError("braces are used on something that is not a cell array")
                old = values.matrix(old)
                subscripts = self.subscripts(arguments, old.shape)
                if value is None:
                    self.assign(owner, values.delete(old, subscripts))
                else:
                    self.assign(owner, values.replace(old, subscripts, values.matrix(value)))
            case _:
                raise MatlabError("this kind of assignment is not supported")

    def current(self, target: Expression, default: Any) -> Any:
        """What an assignment's target holds now."""
        if isinstance(target, Name):
            return self.variables.get(target.name, default)
        if isinstance(target, Field) and isinstance(owner := self.current(target.owner, {}), dict):
            return owner.get(target.name, default)
        raise MatlabError("this kind of assignment is not supported")

    def edited_cells(self, cells: values.Cells, arguments: list[Expression], new: Any) -> values.Cells:
        """Edit a list of names by editing the matrix of their positions."""
        if not isinstance(new, list | None):
            raise MatlabError("only a cell array can be put into a cell array")
        order = np.arange(1.0, len(cells) + 1)
        order = order.reshape(cells.shape if np.prod(cells.shape) == len(cells) else (-1, 1))
        subscripts = self.subscripts(arguments, order.shape)
        if new is None:
            order = values.delete(order, subscripts)
        else:
            order = values.replace(order, subscripts, len(cells) + np.arange(1.0, len(new) + 1)[:, None])
        pool = ["", *cells, *(new or [])]
        return values.Cells((pool[int(position)] for position in order.ravel()), order.shape)

    def subscripts(self, arguments: list[Expression], shape: tuple[int, ...]) -> list[values.Subscript]:
        if len(arguments) not in (1, 2):
            raise MatlabError("a matrix takes one or two subscripts")
        subscripts = []
        for argument, extent in zip(arguments, shape if len(arguments) == 2 else [shape[0] * shape[1]], strict=True):
            self.ends.append(extent)
            subscripts.append(None if argument == COLON else values.matrix(self.value(argument)))
            self.ends.pop()
        return subscripts

    def charge(self, value: Any) -> Any:
        """Count the elements made, so that a short file cannot ask for endless work."""
        self.computed += value.size if isinstance(value, np.ndarray) else len(value or "")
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
            case Call(Name(name), arguments, False) if name not in self.variables:
                return self.call(name, arguments)
            case Call(owner, arguments, False):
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
            case Brackets(rows, True):
                cells = [self.value(element) for _, row in rows for element in row]
                height = sum(bool(row) for _, row in rows)
                return self.charge(values.Cells(cells, (height, len(cells) // max(height, 1))))
            case Brackets(rows, False):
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
        statement_line = self.line
        evaluated = []
        for self.line, row in rows:
            evaluated.append(row if isinstance(row, array) else [self.value(element) for element in row])
        self.line = statement_line
        elements = [element for row in evaluated if isinstance(row, list) for element in row]
        if any(isinstance(element, list) for element in elements):
            values.check_size(sum(len(element) for element in elements))
            cells = [cell for element in elements for cell in (element if isinstance(element, list) else [element])]
            return values.Cells.vector(cells, is_row=len(rows) == 1)
        if elements and all(isinstance(element, str) for element in elements):
            values.check_size(sum(map(len, elements)))
            return "".join(elements) if len(rows) == 1 else values.Cells(elements, (len(elements), len(elements[0])))
        blocks = [
            np.frombuffer(row)[None, :] if isinstance(row, array) else values.join(list(map(values.matrix, row)), 1)
            for row in evaluated
        ]
        widths = Counter(block.shape[1] for block in blocks if block.size)
        if len(widths) > 1:
            usual = widths.most_common(1)[0][0]
            line, odd = next(
                (line, block.shape[1])
                for (line, _), block in zip(rows, blocks, strict=True)
                if block.size and block.shape[1] != usual
            )
            raise MatlabError(f"this row has {odd} values where the others have {usual}", line)
        return values.join(blocks, 0)
