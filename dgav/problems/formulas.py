"""Formulas typed by users, as functions of tensors.

Python's parser gives the syntax tree, and nothing is ever executed from it: each node is looked
up in the tables below, and anything else is refused. All arithmetic is in double precision, so
no formula can take long.
"""

import ast
import math
import re
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import call

import torch
from torch import Tensor

from dgav.errors import InputError, choose
from dgav.parameters import parameter

MAX_LENGTH = 5000
MAX_DEPTH = 150

Operation = Callable[..., Tensor]


def _indicator(test: Operation) -> Operation:
    """Make a test give 1.0 or 0.0, so that it can take part in arithmetic."""
    return lambda *operands: test(*operands).to(_type_of(operands))


def _type_of(operands: Sequence[Tensor]) -> torch.dtype:
    """A source reads the state in the run's own precision; constants have no axes."""
    return max(operands, key=lambda operand: operand.ndim).dtype


def _all(*tests: Tensor) -> Tensor:
    return reduce(torch.bitwise_and, [test != 0 for test in tests])


def _any(*tests: Tensor) -> Tensor:
    return reduce(torch.bitwise_or, [test != 0 for test in tests])


def _folded(operation: Operation) -> Operation:
    return lambda *operands: reduce(operation, operands)


CONSTANTS = {"pi": math.pi, "e": math.e}

# Each with its number of arguments; None stands for two or more.
FUNCTIONS: dict[str, tuple[Operation, int | None]] = {
    **{
        name: (getattr(torch, name), 1)
        for names in (
            ("sin", "cos", "tan", "asin", "acos", "atan", "arcsin", "arccos", "arctan"),
            ("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
            ("exp", "log", "log2", "log10", "sqrt", "erf", "erfc"),
            ("abs", "sign", "floor", "ceil", "round"),
        )
        for name in names
    },
    "ln": (torch.log, 1),
    "sech": (lambda value: 1 / torch.cosh(value), 1),
    "heaviside": (lambda value: (1 + torch.sign(value)) / 2, 1),
    "atan2": (torch.atan2, 2),
    "arctan2": (torch.atan2, 2),
    "hypot": (torch.hypot, 2),
    "mod": (torch.remainder, 2),
    "pow": (torch.pow, 2),
    "min": (_folded(torch.minimum), None),
    "max": (_folded(torch.maximum), None),
    "minimum": (torch.minimum, 2),
    "maximum": (torch.maximum, 2),
    "clip": (lambda value, low, high: torch.minimum(torch.maximum(value, low), high), 3),
    "where": (lambda test, then, otherwise: torch.where(test != 0, then, otherwise), 3),
}

_OPERATORS: dict[type[ast.AST], Operation] = {
    ast.Add: torch.add,
    ast.Sub: torch.sub,
    ast.Mult: torch.mul,
    ast.Div: torch.div,
    ast.FloorDiv: torch.floor_divide,
    ast.Mod: torch.remainder,
    ast.Pow: torch.pow,
    ast.UAdd: torch.positive,
    ast.USub: torch.neg,
    ast.Not: _indicator(lambda test: test == 0),
    ast.And: _indicator(_all),
    ast.Or: _indicator(_any),
    ast.Lt: _indicator(torch.lt),
    ast.LtE: _indicator(torch.le),
    ast.Gt: _indicator(torch.gt),
    ast.GtE: _indicator(torch.ge),
    ast.Eq: _indicator(torch.eq),
    ast.NotEq: _indicator(torch.ne),
}

# Respelled before parsing, which also gives ^, & and | the precedence that people expect.
_SPELLINGS = {
    r"\s+": " ",
    "#": "?",  # Python would silently drop the rest as a comment.
    r"\^": "**",
    r"&&?": " and ",
    r"\|\|?": " or ",
    r"[~!](?!=)": " not ",
    "[\N{MINUS SIGN}\N{EN DASH}]": "-",
    "[\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}]": "*",
    "\N{LESS-THAN OR EQUAL TO}": "<=",
    "\N{GREATER-THAN OR EQUAL TO}": ">=",
    "\N{GREEK SMALL LETTER PI}": "pi",
}


@dataclass(frozen=True, eq=False)
class Formula:
    """An operation on operands, each a formula, a variable's name or a constant."""

    operation: Operation
    operands: tuple["Formula | str | Tensor", ...]

    def __call__(self, variables: Mapping[str, Tensor]) -> Tensor:
        """Evaluate with the given values, which broadcast against each other."""
        values = [
            operand(variables)
            if isinstance(operand, Formula)
            else (variables[operand] if isinstance(operand, str) else operand)
            for operand in self.operands
        ]
        return self.operation(*values)

    def on(self, device: torch.device) -> "Formula":
        """The same with its constants on a device."""
        operands = (
            operand.on(device)
            if isinstance(operand, Formula)
            else (operand if isinstance(operand, str) else operand.to(device))
            for operand in self.operands
        )
        return Formula(self.operation, tuple(operands))

    @property
    def is_trainable(self) -> bool:
        """Whether one of its constants needs a gradient, and so may change."""
        return any(
            operand.is_trainable if isinstance(operand, Formula) else operand.requires_grad
            for operand in self.operands
            if not isinstance(operand, str)
        )

    @property
    def names(self) -> set[str]:
        """The variables that it reads."""
        inner = (operand.names for operand in self.operands if isinstance(operand, Formula))
        return {operand for operand in self.operands if isinstance(operand, str)}.union(*inner)


Term = Formula | str | Tensor


def parse_formula(text: object, variables: Collection[str], label: str = "formula") -> Formula:
    """Parse a formula in lower-case `variables`, or a number. `label` names it in messages."""
    if isinstance(text, Tensor):
        return Formula(Tensor.double, (parameter(text, label),))
    try:
        if isinstance(text, bool) or not isinstance(text, str | int | float):
            raise InputError("It must be a number or a formula, such as sin(2*pi*x).")
        return Formula(torch.positive, (_term(_syntax_tree(str(text)), variables, 0),))
    except InputError as error:
        raise InputError(f"In {label}, '{text!s:.200}': {error}") from error


def _syntax_tree(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise InputError(f"It is over {MAX_LENGTH} characters long. Name its parts under 'define'.")
    text = text.lower()
    for pattern, spelling in _SPELLINGS.items():
        text = re.sub(pattern, spelling, text)
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise InputError(
            f"It cannot be read ({getattr(error, 'msg', 'it is too deeply nested')}). Check the "
            "brackets, write products as 2*x, and test equality with ==."
        ) from error


def _term(node: ast.expr, variables: Collection[str], depth: int) -> Term:
    """Translate a node, working out at once whatever is constant."""
    if depth > MAX_DEPTH:
        raise InputError(f"It is over {MAX_DEPTH} operations deep. Name its parts under 'define'.")
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        return _constant(node.value)
    if isinstance(node, ast.Name):
        name = choose("name", node.id, [*variables, *CONSTANTS])
        return name if name in variables else _constant(CONSTANTS[name])
    operation, children = _operation(node)
    operands = tuple(_term(child, variables, depth + 1) for child in children)
    if all(isinstance(operand, Tensor) for operand in operands):
        return _constant(operation(*operands).item())
    return Formula(operation, operands)


def _constant(value: float) -> Tensor:
    if not abs(value) < 1e308:
        raise InputError(
            "Part of it is not a finite number. Check its powers, roots and divisions."
        )
    return torch.tensor(float(value), dtype=torch.float64)


def _operation(node: ast.expr) -> tuple[Operation, list[ast.expr]]:
    """Return what a node does, and the nodes that it does it to."""
    match node:
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return _OPERATORS[type(operator)], [left, right]
        case ast.UnaryOp(sign, operand):
            return _OPERATORS[type(sign)], [operand]
        case ast.BoolOp(joint, tests):
            if not all(_is_test(test) for test in tests):
                raise InputError(
                    "'and', 'or', & and | join comparisons only. Use brackets: 2*(x > 0 & x < 1)."
                )
            return _OPERATORS[type(joint)], tests
        case ast.Compare(left, relations, rest) if all(type(r) in _OPERATORS for r in relations):
            return _chain([_OPERATORS[type(relation)] for relation in relations]), [left, *rest]
        case ast.IfExp(test, then, otherwise):
            return FUNCTIONS["where"][0], [test, then, otherwise]
        case ast.Call(ast.Name(name), arguments, []):
            function, count = FUNCTIONS[choose("function", name, FUNCTIONS)]
            if len(arguments) != (count or max(len(arguments), 2)):
                raise InputError(
                    f"{name} takes {count or '2 or more'} argument(s), not {len(arguments)}."
                )
            return function, arguments
        case ast.Tuple():
            raise InputError("It has a stray comma. Write decimals with a point, as in 0.5.")
    raise InputError("Only numbers, names, arithmetic, comparisons and functions are allowed.")


def _is_test(node: ast.expr) -> bool:
    """Tell a condition from arithmetic, where it is unclear how far an & reaches."""
    negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    return negation or isinstance(node, ast.Compare | ast.BoolOp | ast.Name)


def _chain(relations: list[Operation]) -> Operation:
    """Return `a < b <= c ...` as one operation."""
    return lambda *terms: reduce(torch.mul, map(call, relations, terms, terms[1:]))
