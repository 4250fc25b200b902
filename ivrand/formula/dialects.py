"""What to write here for what R, fixest and Stata write otherwise."""

import ast
import re

import numpy as np

from ivrand.exceptions import FormulaError
from ivrand.formula.lexer import quote

_RENAMED = {
    **dict.fromkeys(("factor", "i", "ordered", "as.factor", "as_factor"), "C"),
    "ifelse": "np.where",
    "ln": "np.log",
    "asinh": "np.arcsinh",
    "as.numeric": "pd.to_numeric",
    "is.na": "pd.isna",
    "cut": "pd.cut",
}
_DOTTED = re.compile(r"(?<![\w.])(as\.factor|as\.numeric|is\.na)\(([^()]*)\)")
_STATA = re.compile(r"(?<![\w.])(i|c|ib\d+)\.(\w+)\b(?!\s*[(.])")


def missing_function(name: str, call: ast.Call, text: str) -> FormulaError:
    """Return the error for a call, in the term ``text``, of no function."""
    if name == "Surv":
        return FormulaError(
            f"'{text}' is a censored time, and those are not supported. If all were "
            "followed up to some day, use the event by that day as the outcome."
        )
    lead = f"There is no function {name!r}, as '{text}' needs."
    first = ast.unparse(call.args[0]) if call.args else ""
    sizes = [*call.args[1:], *(k.value for k in call.keywords)]
    size = next((s.value for s in sizes if type(getattr(s, "value", 0.0)) is int), None)  # type: ignore[attr-defined]
    if name == "poly" and first:
        powers = [f"I(center({first})**{k})" for k in range(2, min(size or 1, 20) + 1)]
        base = first if first.isidentifier() else f"I({first})"
        return FormulaError(f"{lead} Write {' + '.join([base, *powers])}.")
    if name == "ns" and size:
        return FormulaError(f"{lead} Write cr({first}, df={size + 1}).")
    if _RENAMED.get(name) == "C" and first:
        whole = text == ast.unparse(call) or len(call.args) == 1 == text.count("(")
        new = f"C({first})" if whole else re.sub(rf"\b{name}\(", "C(", text)
        return FormulaError(f"{lead} Write {new}.")
    if new := _RENAMED.get(name) or (hasattr(np, name) and f"np.{name}") or "":
        written = re.sub(rf"(?<![\w.]){name}\(", f"{new}(", text)
        return FormulaError(f"{lead} Write {written}.")
    return FormulaError(f"{lead} Define or import it where you call ivrand.")


def advice_on_dots(bare: str, columns: list[str]) -> str:
    """Advise on a failed formula, less its quotes, that uses dots as R does."""
    if match := _DOTTED.search(bare):
        return f"For {match[0]}, write {_RENAMED[match[1]]}({match[2]})."
    for match in _STATA.finditer(bare):
        if match[2] in columns:
            term = match[2] if match[1] == "c" else f"C({match[2]})"
            return f"For Stata's {match[0]}, write {term}."
    if re.search(r"(?:^|[\s+~|])\.(?:$|[\s+|-])", bare):
        unused = [quote(c) for c in columns if c not in re.findall(r"\w+", bare)]
        return (
            "A dot does not stand for all other columns, as those measured after the "
            "randomization would bias the estimate. Name the covariates, as in "
            f"{' + '.join(unused[:2])}."
        )
    return ""
