"""The summaries of one fit, and of several methods side by side."""

import math
from collections.abc import Mapping

import pandas as pd

from ivrand.analysis import Analysis
from ivrand.backends.methods import METHODS
from ivrand.confidence_set import ConfidenceSet
from ivrand.designs.design import Design
from ivrand.estimands import ESTIMANDS
from ivrand.exceptions import counted
from ivrand.frontend.trial import Names, Trial
from ivrand.inference import each_effect
from ivrand.reporting.document import (
    Document,
    Facts,
    Grid,
    decimals_for,
    level,
    number,
    pvalue,
)

_COV_TYPES = {
    "neyman": "Neyman",
    "loo": "leave-one-out",
    "HC1": "robust (HC1)",
    "CR1": "clustered (CR1)",
}
_TESTS = {
    "fieller": "The test is of the null ratio 1. It tests that the ITT effects on the "
    "two parts of the outcome sum to zero, and so agrees with the Fieller set, not "
    "with coef +/- std err.",
    "log": "The test is of the null odds ratio 1. It and the interval are made on the "
    "log scale.",
}


def cov_type_of(analysis: Analysis, design: Design) -> str:
    """Name the standard error that a fit used."""
    if analysis.method == "2sls":
        return "CR1" if design.clustered else "HC1"
    return analysis.options.cov_type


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


def fit_summary(
    trial: Trial, analysis: Analysis, fieller: ConfidenceSet | None, alpha: float
) -> Document:
    """Lay out the summary of one fit."""
    options, estimate = analysis.options, analysis.estimate
    estimand = ESTIMANDS[options.estimand]
    method = f"{analysis.method}: {METHODS[analysis.method].title}"
    method += ", Poisson outcome model" * (options.family == "poisson")
    method += ", Firth logits" * (options.penalty == "firth")
    wide = [*roles(trial.names), ("Method", method), *_setting(trial, analysis)]
    facts = Facts(wide, *_counts(trial, analysis, adjusted="D" in estimand.symbols))

    z = "z" if math.isinf(estimate.df[0]) else "t"
    digits = decimals_for(estimate.std_err[0])
    low, high = (number(end[0], digits) for end in estimate.interval(alpha))
    row = [
        trial.names.treatment,
        number(estimate.value[0], digits),
        number(estimate.std_err[0], digits),
        number(round(estimate.statistic[0], 3), 3),
        pvalue(estimate.pvalue[0]),
        low,
        high,
    ]
    header = [
        "",
        "coef",
        "std err",
        z,
        f"P>|{z}|",
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
    ]
    parts: list[Facts | Grid] = [facts, Grid(header, [row])]
    if fieller is not None:
        name = f"{level(alpha)} Fieller (Anderson-Rubin) set"
        parts.append(Facts([(name, str(fieller))]))
    test = [_TESTS[estimand.test]] if estimand.test in _TESTS else []
    return Document("Randomized IV Results", parts, test + analysis.notes)


def comparison_summary(
    trial: Trial, analyses: list[Analysis], table: pd.DataFrame, alpha: float
) -> Document:
    """Lay out the paper's table for the user's data."""
    first = min(analyses, key=lambda analysis: analysis.method == "2sls")
    estimand = ESTIMANDS[first.options.estimand]
    wide = [*roles(trial.names), *_setting(trial, first)]
    left, right = _counts(trial, first, adjusted=True)
    digits = decimals_for(*table["std_err"])
    rows = [
        [
            row.Index,
            *(
                number(v, digits)
                for v in (row.estimate, row.std_err, row.ci_lower, row.ci_upper)
            ),
            pvalue(row.pvalue),
            number(round(row.variance_reduction, 3), 3),
        ]
        for row in table.itertuples()
    ]
    ends = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    header = ["method", "coef", "std err", *ends, "p-value", "var. reduction"]
    legend = "; ".join(f"{name}: {METHODS[name].title}" for name in table.index)
    notes = [f"{legend}. Variance reduction is relative to the Wald estimator."]
    if "2sls" in table.index and first.method != "2sls":
        notes.append(
            "2sls has its own standard error: "
            f"{'CR1' if trial.design.clustered else 'HC1'}."
        )
    if first.options.family == "poisson":
        notes.append("ob and cob model the outcome by Poisson regression.")
    if first.options.penalty:
        notes.append("ob and cob fit their logits with Firth's penalty.")
    notes += [_TESTS[estimand.test]] if estimand.test in _TESTS else []
    notes += dict.fromkeys(note for analysis in analyses for note in analysis.notes)
    facts = Facts(wide, left, right[:2] + right[4:])
    return Document("Comparison of Methods", [facts, Grid(header, rows)], notes)


def _setting(trial: Trial, analysis: Analysis) -> list[tuple[str, str]]:
    return [
        ("Estimand", describe_estimand(analysis.options.estimand)),
        ("Design", describe_design(trial.design, trial.names.design)),
    ]


def _counts(
    trial: Trial, analysis: Analysis, adjusted: bool
) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
    first, df = (
        each_effect(analysis.first_stage, analysis.estimate.df),
        analysis.estimate.df[0],
    )
    left = [
        ("No. observations", f"{sum(analysis.rows):,.0f}"),
        ("Rows, assigned arm", f"{analysis.rows[1]:,.0f}"),
        ("Rows, control arm", f"{analysis.rows[0]:,.0f}"),
        ("Covariance type", _COV_TYPES[cov_type_of(analysis, trial.design)]),
    ]
    right = [
        ("Uptake, assigned arm", f"{analysis.uptake[1]:.3f}"),
        ("Uptake, control arm", f"{analysis.uptake[0]:.3f}"),
        ("First stage" + " (unadjusted)" * (not adjusted), f"{first.value[0]:.3f}"),
        ("First-stage F", first_stage_f(first.statistic[0])),
    ]
    if math.isfinite(df):
        right.append(("Degrees of freedom", f"{df:,.2f}"))
    return left, right


def first_stage_f(statistic: float) -> str:
    """Write the F of a first stage, which has no error under full compliance."""
    return f"{statistic**2:,.1f}" if abs(statistic) < 1e6 else "inf"
