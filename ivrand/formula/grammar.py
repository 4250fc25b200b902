"""The roles in ``outcome ~ treatment | assignment + covariates``."""

import re
from dataclasses import dataclass

import patsy

from ivrand.exceptions import FormulaError
from ivrand.formula.lexer import Factor, cut, is_operator, read_factor
from ivrand.phrases import listing

Term = tuple[Factor, ...]

_SHAPE = "Write it as 'outcome ~ treatment received | assignment + covariates'."
# The endogenous part as linearmodels, lfe and Stata bracket it.
_BRACKETED = re.compile(
    r"([^~]*)~((?:.*[\s+|])?)[\[(]([^~=()]+)[~=]([^~=]+?)[\])](\s*(?:\+.*)?)", re.DOTALL
)


@dataclass(frozen=True)
class Formula:
    """A formula, with each expression in its role."""

    text: str
    outcome: Factor
    treatment: Factor
    assignment: Factor
    covariates: tuple[Term, ...]

    @property
    def roles(self) -> dict[str, Factor]:
        """The outcome, treatment and assignment, by the name of their role."""
        return {
            "outcome": self.outcome,
            "treatment": self.treatment,
            "assignment": self.assignment,
        }

    @property
    def factors(self) -> list[Factor]:
        """Every expression."""
        return [*self.roles.values(), *self.covariate_factors]

    @property
    def covariate_factors(self) -> list[Factor]:
        """Every expression in the covariates, once."""
        return list(dict.fromkeys(f for term in self.covariates for f in term))


def parse(formula: str) -> list[Formula]:
    """Read a formula in our form, or in R's, into one for each of its outcomes."""
    if not isinstance(formula, str):
        raise FormulaError(
            f"The formula must be text, not {type(formula).__name__}. "
            "Call ivrand.iv('y ~ d | z + x', data)."
        )
    pieces = cut(formula)
    _refuse_other_dialects(formula, pieces)
    sides = _split(pieces, "~")
    if len(sides) != 2:
        raise FormulaError(f"The formula needs exactly one '~'. {_SHAPE}")
    parts = _split(sides[1], "|")
    if len(parts) != 2:
        found = "no bar" if len(parts) == 1 else "more than one bar"
        raise FormulaError(
            f"The formula has {found} '|' before the assignment. {_SHAPE}"
        )

    outcomes = [_single([term], "outcome") for term in _terms(sides[0], "before '~'")]
    left, right = _terms(parts[0], "before '|'"), _terms(parts[1], "after '|'")
    if len(left) == 1:
        treatments, assignments, covariates = left, right[:1], right[1:]
    else:
        treatments, assignments = _without(left, right), _without(right, left)
        covariates = _without(right, assignments)
    treatment = _single(treatments, "treatment")
    assignment = _single(assignments, "assignment")
    text = " ".join(line.strip() for line in formula.strip().splitlines())
    rest = treatment, assignment, tuple(covariates)
    if len(outcomes) == 1:
        return [Formula(text, outcomes[0], *rest)]
    shared = f"{_write(parts[0])} | {_write(parts[1])}"
    return [Formula(f"{y.text} ~ {shared}", y, *rest) for y in outcomes]


def label(term: Term) -> str:
    """Name a term for output."""
    return ":".join(factor.label for factor in term)


def _refuse_other_dialects(formula: str, pieces: list[str]) -> None:
    """Answer linearmodels' and fixest's forms with the same formula in ours."""
    sides, effects = _split(pieces, "~"), ""
    if len(sides) == 3 and len(parts := _split(sides[1], "|")) > 1:
        outcome, treatment, assignment = map(_write, (sides[0], parts[-1], sides[2]))
        covariates = _write(parts[0])
        effects = _write([p for part in parts[1:-1] for p in part])
    elif (match := _BRACKETED.fullmatch(formula)) and "|" not in _tail(pieces):
        outcome, before, treatment, assignment, after = match.groups()
        covariates = f"{before.rstrip().removesuffix('|')} + {after}"
    else:
        return
    terms = [_write(term) for term in _split(cut(covariates), "+")]
    right = " + ".join([assignment.strip(), *(t for t in terms if t not in ("", "1"))])
    advice = f" Pass '{effects}' as blocks= if you randomized in it." if effects else ""
    raise FormulaError(
        "This formula is written for another package. In ivrand it is "
        f"'{outcome.strip()} ~ {treatment.strip()} | {right}'.{advice}"
    )


def _tail(pieces: list[str]) -> list[str]:
    """Return the pieces that could hold our bar: all, unless a second '~' follows."""
    return [] if pieces.count("~") > 1 else pieces


def _write(pieces: list[str]) -> str:
    return "".join(f" {p} " if p in ("+", "-", "*") else p for p in pieces).strip()


def _split(pieces: list[str], separator: str) -> list[list[str]]:
    parts: list[list[str]] = [[]]
    depth = 0
    for piece in pieces:
        depth += (piece == "(") - (piece == ")")
        if piece == separator and depth == 0:
            parts.append([])
        else:
            parts[-1].append(piece)
    return parts


def _terms(pieces: list[str], where: str) -> list[Term]:
    """Expand one part of the formula into terms, in the order written."""
    if "|" in pieces or "~" in pieces:
        raise FormulaError(
            f"'{_write(pieces)}' has '|' or '~' where a term belongs. {_SHAPE} "
            "For a logical 'or', write I(a | b)."
        )
    _refuse_powers(pieces)
    terms = _expand(pieces) if pieces else []
    if not terms:
        raise FormulaError(f"The formula has no variable {where}. {_SHAPE}")
    for position, piece in enumerate(pieces):
        if piece == "-" and _is_idle_minus(pieces, position):
            raise FormulaError(
                f"The minus in '{_write(pieces)}' removes no term. For a "
                "difference, write I(a - b)."
            )
    return terms


def _is_idle_minus(pieces: list[str], position: int) -> bool:
    before = pieces[:position]
    if not before or before.count("(") != before.count(")"):
        return False
    removed = _split(_split(pieces[position + 1 :], "+")[0], "-")[0]
    return _expand(before) == _expand([*before, "-", *removed])


def _expand(pieces: list[str]) -> list[Term]:
    """Let patsy do the algebra, on placeholders for the expressions."""
    factors: dict[Factor, str] = {}
    words = [
        piece
        if is_operator(piece) or re.fullmatch("[0-9]+", piece)
        else factors.setdefault(read_factor(piece), f"f{len(factors)}")
        for piece in pieces
    ]
    try:
        terms = patsy.ModelDesc.from_formula(" ".join(words)).rhs_termlist
        by_name = {name: factor for factor, name in factors.items()}
        expanded = [tuple(by_name[f.code] for f in term.factors) for term in terms]
    except (patsy.PatsyError, KeyError, AssertionError):
        raise FormulaError(
            f"'{_write(pieces)}' cannot be read. Join terms with +, match the "
            "brackets, and put arithmetic inside I(), as in I(x / 100)."
        ) from None
    if () not in expanded or "0" in pieces:
        raise FormulaError(
            f"'{_write(pieces)}' removes the intercept, which every method needs. "
            "Take out the '- 1' or '0 +'."
        )
    return [term for term in expanded if term]


def _refuse_powers(pieces: list[str]) -> None:
    """Refuse x**2, x^2 and x*x, which patsy would read as x."""
    for i, piece in enumerate(pieces[1:-1], start=1):
        start, depth = i - 1, int(pieces[i - 1] == ")")
        while depth and start:
            start -= 1
            depth += (pieces[start] == ")") - (pieces[start] == "(")
        base, power = pieces[start:i], pieces[i + 1]
        if piece in ("*", ":") and base == [power] and not is_operator(power):
            piece, power = "**", "2"
        if piece not in ("**", "^"):
            continue
        written, meant = _write(pieces[start : i + 2]), f"{_write(base)}**{power}"
        if len(_expand(base)) < 2:
            raise FormulaError(
                f"In a formula, '{written}' is not a power. Write I({meant})."
            )
        if piece == "^":
            raise FormulaError(
                f"'{written}' cannot be read. Write {meant} for the interactions, "
                f"or I({meant}) for a power."
            )


def _without(terms: list[Term], others: list[Term]) -> list[Term]:
    unwanted = {frozenset(term) for term in others}
    return [term for term in terms if frozenset(term) not in unwanted]


def _single(terms: list[Term], role: str) -> Factor:
    if len(terms) != 1:
        found = listing(map(label, terms)) or "none"
        raise FormulaError(
            f"The formula needs exactly one {role}, and has {found}. {_SHAPE} "
            "Covariates that stand before the bar must be the same as those after it."
        )
    if len(terms[0]) > 1:
        raise FormulaError(
            f"The {role} '{label(terms[0])}' is an interaction. Give one variable, "
            f"or a product as I(a * b). {_SHAPE}"
        )
    return terms[0][0]
