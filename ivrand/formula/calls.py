"""What is known about calls. A call that is not known gets the safe reading.

An unknown call is taken to pool rows, and to make nothing of a row with a gap.
"""

import ast

import numpy as np

COLUMN = "_column_"  # how the variable begins that stands for a column

# They give a known value where their input has a gap.
DETECT_GAPS = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite"}
FILL_FROM_SECOND = {"fillna", "combine_first"}
_FILL = {
    "nan_to_num",
    "ffill",
    "bfill",
    "interpolate",
    "replace",
    "fmax",
    "fmin",
    "select",
}
# With an axis, they may combine several columns and skip their gaps.
_SKIP_ACROSS = {
    *("mean", "median", "max", "min"),
    *("nanmean", "nanmedian", "nanmax", "nanmin", "nansum"),
}
# They take each row from one of two branches, so that a gap in the other is harmless.
CHOOSE = {"where", "mask"}

_ROW_BY_ROW = {
    *DETECT_GAPS,
    *FILL_FROM_SECOND,
    *CHOOSE,
    *("I", "C", "Q", "abs", "astype", "between", "clip", "round"),
    *("nan_to_num", "to_numeric", "to_datetime", "lower", "upper", "strip"),
    *("eq", "ne", "gt", "ge", "lt", "le", "add", "sub", "mul", "div", "pow", "select"),
}


def called(node: ast.AST | None) -> str | None:
    """Return the last part of the name of the function that a call calls."""
    match node:
        case ast.Call(ast.Name(name) | ast.Attribute(attr=name)):
            return name
    return None


def fills_gaps(node: ast.AST) -> bool:
    """Tell whether a call is known to deal with the gaps in its input."""
    if not isinstance(node, ast.Call):
        return False
    keywords = {keyword.arg: ast.unparse(keyword.value) for keyword in node.keywords}
    lambdas = [part for part in node.args if isinstance(part, ast.Lambda)]
    if keywords.keys() & {"fill_value", "na"} or any(
        called(inner) in DETECT_GAPS for part in lambdas for inner in ast.walk(part)
    ):
        return True
    if "axis" in keywords and called(node) in _SKIP_ACROSS:
        return True
    return called(node) in DETECT_GAPS | FILL_FROM_SECOND | _FILL


def pools_rows(node: ast.AST) -> bool:
    """Tell whether a row's result may depend on the other rows."""
    match node:
        case ast.Call(keywords=given) if {k.arg for k in given} & {"method", "limit"}:
            return True
        case ast.Call(ast.Attribute(attr="cut" | "digitize"), given, named):
            bins = [*given[1:2], *(k.value for k in named if k.arg == "bins")]
            return not any(isinstance(b, ast.List | ast.Tuple) for b in bins)
        case ast.Call(ast.Attribute(owner, "isin" | "map" | "replace"), given, named):
            is_function = getattr(owner, "id", None) in ("np", "numpy")
            return any(map(_names_column, [*given[is_function:], *named]))
        case ast.Call(ast.Attribute(ast.Name("np" | "numpy"), name)) if isinstance(
            getattr(np, name, None), np.ufunc
        ):
            return False
        case ast.Call(ast.Attribute(ast.Attribute(attr="str" | "dt"), name)):
            return name in ("cat", "get_dummies")
        case ast.Call(ast.Name("I" | "C" | "Q" | "abs" | "Treatment")):
            return False
        case ast.Call(ast.Attribute(attr=name)):
            return name not in _ROW_BY_ROW
        case ast.Subscript(ast.Attribute(attr="str")):
            return False
        case ast.Attribute(attr="size" | "shape" | "index" | "codes"):
            return True
    return isinstance(node, ast.Call | ast.Subscript | ast.comprehension | ast.MatMult)


def _names_column(node: ast.AST) -> bool:
    return any(getattr(n, "id", "").startswith(COLUMN) for n in ast.walk(node))
