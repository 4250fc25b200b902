"""How reports name designs, estimands and options."""

from collections.abc import Mapping

from ivrand.designs.design import Design
from ivrand.estimands import ESTIMANDS
from ivrand.exceptions import counted
from ivrand.frontend.trial import Names
from ivrand.options import Options

COV_TYPES = {
    "neyman": "Neyman",
    "loo": "leave-one-out",
    "HC1": "robust (HC1)",
    "CR1": "clustered (CR1)",
}


def cov_type_of(method: str, cov_type: str, design: Design) -> str:
    """Name the standard error that a method uses."""
    if method == "2sls":
        return "CR1" if design.clustered else "HC1"
    return cov_type


def effect_name(names: Names, estimand: str) -> str:
    """Name what has the effect: the treatment or, for ``itt``, the assignment."""
    return names.treatment if ESTIMANDS[estimand].needs_uptake else names.assignment


def design_kind(design: Design) -> str:
    """Name a design in a word or two."""
    if not design.blocked:
        return "clustered" if design.clustered else "complete"
    kind = "paired" if (design.cells == 1).all() else "blocked"
    return f"{kind} clusters" if design.clustered else kind


def describe_design(design: Design, columns: Mapping[str, list[str]]) -> str:
    """Name a design, with its counts and the columns that define it."""
    of = {argument: f"({', '.join(names)})" for argument, names in columns.items()}
    kind, parts = design_kind(design), []
    if design.blocked:
        blocks, pairs = design.cells.shape[1], (design.cells == 1).all(axis=0).sum()
        parts.append(
            f"{counted(blocks, 'pair' if pairs == blocks else 'block')} {of['blocks']}"
        )
        if pairs < blocks and (small := design.small_blocks.sum()):
            unit = "cluster" if design.clustered else "row"
            parts.append(f"{small:,} of them with a single {unit} in an arm")
    if design.clustered:
        control, assigned = design.cells.sum(axis=1)
        parts.append(f"{counted(control + assigned, 'cluster')} {of['clusters']}")
        parts.append(f"{assigned:,.0f} of them assigned")
    text = f"{kind}: {', '.join(parts)}" if parts else "complete randomization"
    weights = {"weights": "sampling weights", "freq_weights": "counts"}
    return "; ".join([text, *(f"{w} {of[k]}" for k, w in weights.items() if k in of)])


def describe_estimand(name: str) -> str:
    """Spell out an estimand, and its null if that is not 0."""
    estimand = ESTIMANDS[name]
    null = f"; null = {estimand.null:g}" if estimand.null else ""
    return f"{name}: {estimand.title}{null}"


def roles(names: Names) -> list[tuple[str, str]]:
    """List the formula, and what plays each role in it."""
    return [
        ("Formula", names.formula),
        ("Outcome", names.outcome),
        ("Treatment", names.treatment),
        ("Assignment", names.assignment),
    ]


def first_stage_f(statistic: float) -> str:
    """Write the F of a first stage, which has no error under full compliance."""
    return f"{statistic**2:,.1f}" if abs(statistic) < 1e6 else "inf"


def option_notes(options: Options, design: Design) -> list[str]:
    """Say which options apply to only some of several methods."""
    notes = []
    if "2sls" in options.methods:
        own = cov_type_of("2sls", "", design)
        notes.append(f"2sls has its own standard error: {own}.")
    if options.family == "poisson":
        notes.append("ob and cob model the outcome by Poisson regression.")
    if options.penalty:
        notes.append("ob and cob fit their logits with Firth's penalty.")
    return notes
