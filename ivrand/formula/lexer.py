"""Cut formula text into operators and the Python expressions between them."""

import ast
import re
from dataclasses import dataclass, field

from ivrand.exceptions import FormulaError

_OPERATORS = {"~", "|", "+", "-", "*", "**", "/", ":", "^", "(", ")"}
QUOTED = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`"""
_TOKEN = re.compile(rf"{QUOTED}|\*\*|\w+|.", re.DOTALL)


@dataclass(frozen=True)
class Factor:
    """One expression. Two that differ only in spacing or quoting are equal."""

    label: str = field(compare=False)  # for output
    text: str = field(compare=False)  # as written
    code: str  # as Python, with Q("...") for a quoted or bare column


def cut(formula: str) -> list[str]:
    """Return the operators and expressions, in order."""
    pieces, expression, depth = [], "", 0
    for token in _TOKEN.findall(formula):
        if token in ("'", '"', "`", "#"):
            problem = "a comment sign" if token == "#" else "an unclosed quote"
            raise FormulaError(
                f"The formula has {problem}: {token}. Remove it, or put a column "
                "name that contains it between backticks."
            )
        is_call = token == "(" and bool(expression.strip())
        if depth == 0 and token in _OPERATORS and not is_call:
            pieces += [expression.strip(), token]
            expression = ""
        elif not token.isspace():
            depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
            expression += token
        elif not expression.endswith(" "):
            expression += " "
    return [piece for piece in [*pieces, expression.strip()] if piece]


def is_operator(piece: str) -> bool:
    """Tell a formula operator from an expression."""
    return piece in _OPERATORS


def read_factor(text: str) -> Factor:
    """Read one expression."""
    if text.isidentifier():  # even a keyword, such as a column named class
        return Factor(text, text, f"Q({text!r})")
    python = "".join(
        f"Q({token[1:-1]!r})" if token[0] == "`" else token
        for token in _TOKEN.findall(text)
    )
    try:
        tree = ast.parse(python, mode="eval").body
    except (SyntaxError, ValueError, RecursionError):
        raise FormulaError(
            f"The term '{text}' cannot be read. Join terms with +, close every "
            "bracket, and put an unusual column name between backticks."
        ) from None
    return Factor(quoted_name(tree) or text, text, ast.unparse(tree))


def quoted_name(node: ast.AST) -> str | None:
    """Return the column that ``Q("name")`` stands for, if this is such a call."""
    match node:
        case ast.Call(ast.Name("Q"), [ast.Constant(str() | int() as name)], []):
            return str(name)
    return None


def quote(name: str) -> str:
    """Write a column's name as a formula needs it."""
    return name if name.isidentifier() else f"Q({double_quoted(name)})"


def double_quoted(value: object) -> str:
    """Write a value as Python, with double quotes where they will do."""
    text = repr(value)
    return f'"{text[1:-1]}"' if text[0] == "'" and '"' not in text else text
