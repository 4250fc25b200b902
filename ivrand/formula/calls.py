"""What is known about calls. A call that is not known gets the safe reading.

An unknown call is taken to pool rows, and to make nothing of a row with a gap.
"""

import ast

import numpy as np

# They give a known value where their input has a gap.
DETECT_GAPS = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite"}
FILL_FROM_SECOND = {"fillna", "combine_first"}
_FILL = {"nan_to_num", "ffill", "bfill", "interpolate", "replace", "fmax", "fmin"}
# They take each row from one of two branches, so that a gap in the other is harmless.
CHOOSE = {"where", "mask"}

_ROW_BY_ROW = {
    *DETECT_GAPS,
    *FILL_FROM_SECOND,
    *CHOOSE,
    *("I", "C", "Q", "abs", "astype", "between", "clip", "isin", "map", "round"),
    *("nan_to_num", "replace", "to_numeric", "to_datetime", "lower", "upper", "strip"),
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
    has_default = any(keyword.arg == "fill_value" for keyword in node.keywords)
    return has_default or called(node) in DETECT_GAPS | FILL_FROM_SECOND | _FILL


def pools_rows(node: ast.AST) -> bool:
    """Tell whether a row's result may depend on the other rows."""
    match node:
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
    return isinstance(node, ast.Call | ast.Subscript | ast.comprehension)
