"""The user's own margins: arithmetic on variables, parsed against a whitelist and never run as code."""

import ast
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property, reduce
from typing import Any

import numpy as np

from georel.arrays import Array
from georel.errors import GeorelError, suggestion
from georel.probability.model import Margin

LONGEST_TEXT = 10_000
DEEPEST_NESTING = 200

CONSTANTS = {"pi": np.pi}
FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("exp", "log", "log10", "sqrt", "abs", "radians", "degrees")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
    "min": np.minimum,
    "max": np.maximum,
}


def _power(base: Any, exponent: Any) -> Any:
    if getattr(base, "dtype", None) == np.float32 and base.size > 1000 and 0 < base.min() <= base.max() < np.inf:
        return np.exp(exponent * np.log(base))  # twice as fast
    return np.power(base, exponent)


OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: _power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}

Step = Callable[[list[Any], Mapping[str, Array]], Any]


def parse_margin(text: str) -> Margin:
    if len(text) > LONGEST_TEXT:
        raise GeorelError(f"the expression is longer than {LONGEST_TEXT} characters. Simplify it.")
    text = " ".join(line.partition("#")[0].strip() for line in text.splitlines()).strip()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(text, mode="eval")
    except SyntaxError as error:
        near = text[max((error.offset or 1) - 12, 0) : (error.offset or 1) + 10]
        raise GeorelError(
            f'cannot read the expression near "{near}" ({error.msg}). Write it like "R - 2 * h".'
        ) from None
    except (ValueError, RecursionError, MemoryError):
        raise GeorelError('cannot read the expression. Write it like "R - 2 * h", and keep it short.') from None
    program = _Program(text)
    program.result = program.add(tree.body, depth=0)
    return Margin(tuple(sorted(program.variables)), program)


def _parsed(text: str) -> Callable[[Mapping[str, Array]], Array]:
    return parse_margin(text).function


class _Program:
    """The expression as a list of array operations, in which a repeated part is computed once."""

    def __init__(self, text: str) -> None:
        self.text, self.result = text, 0
        self.variables: set[str] = set()
        self.steps: list[Step] = []
        self.known: dict[object, int] = {}
        self.numbers: dict[int, float] = {}
        self.last_use: dict[int, int] = {}

    @cached_property
    def spent(self) -> list[list[int]]:
        spent: list[list[int]] = [[] for _ in self.steps]
        for result, step in self.last_use.items():
            spent[step].append(result)
        return spent

    def __reduce__(self) -> tuple[Any, ...]:
        return _parsed, (self.text,)

    def __call__(self, values: Mapping[str, Array]) -> Array:
        results: list[Any] = []
        for step, spent in zip(self.steps, self.spent, strict=True):
            results.append(step(results, values))
            for index in spent:  # freed at once, so that the next step reuses memory that is still in the cache
                results[index] = None
        return np.asarray(results[self.result])

    def add(self, node: ast.expr, depth: int) -> int:
        if depth > DEEPEST_NESTING:
            raise GeorelError(f"the expression is more than {DEEPEST_NESTING} operations deep. Simplify it.")
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool) and number < 1e308:
                return self._number(float(number))
            case ast.Name(id=name) if name in CONSTANTS:
                return self._number(CONSTANTS[name])
            case ast.Name():
                name = ast.get_source_segment(self.text, node) or node.id  # as typed: Python would rewrite µ and ½
                self.variables.add(name)
                return self._step(name, lambda results, values: values[name])
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in OPERATORS:
                return self._apply(OPERATORS[type(operator)], self.add(left, depth + 1), self.add(right, depth + 1))
            case ast.UnaryOp(op=operator, operand=operand) if type(operator) in OPERATORS:
                return self._apply(OPERATORS[type(operator)], self.add(operand, depth + 1))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name, [self.add(argument, depth + 1) for argument in arguments])
            case ast.BinOp(op=ast.BitXor()):
                raise GeorelError('write a power as "**", not as "^".')
        part = (ast.get_source_segment(self.text, node) or "")[:60]
        raise GeorelError(
            f'"{part}" is not allowed. An expression has numbers, variables, + - * / **, pi, '
            f"and the functions {', '.join(FUNCTIONS)}. It fails where its value is below zero."
        )

    def _call(self, name: str, arguments: list[int]) -> int:
        if name not in FUNCTIONS:
            raise GeorelError(
                f'there is no function "{name}". {suggestion("log" if name == "ln" else name, FUNCTIONS)}'
            )
        function = FUNCTIONS[name]
        if function.nin == 2 and len(arguments) >= 2:
            return reduce(lambda a, b: self._apply(function, a, b), arguments)
        if function.nin == len(arguments):
            return self._apply(function, *arguments)
        raise GeorelError(f"{name}() takes {'two or more values' if function.nin == 2 else 'one value'}.")

    def _number(self, number: float) -> int:
        self.numbers[step := self._step(number, lambda results, values: number)] = number
        return step

    def _apply(self, function: Any, *inputs: int) -> int:
        if all(index in self.numbers for index in inputs):  # as a plain float, it leaves the arrays their precision
            with np.errstate(all="ignore"):
                return self._number(float(function(*(self.numbers[index] for index in inputs))))
        step = self._step((function, inputs), lambda results, values: function(*(results[i] for i in inputs)))
        self.last_use.update({index: max(step, self.last_use.get(index, 0)) for index in inputs})
        return step

    def _step(self, key: object, step: Step) -> int:
        if key not in self.known:
            self.known[key] = len(self.steps)
            self.steps.append(step)
        return self.known[key]
