"""Estimate under many assignments of a known population."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ivrand.arrays import Floats
from ivrand.backends.basis import whiten
from ivrand.backends.solvers import BATCHED
from ivrand.backends.working_models import Problem, WorkingModels
from ivrand.designs.covariance import Allocation
from ivrand.designs.design import Design
from ivrand.designs.redraw import RandomDraws
from ivrand.estimands import ESTIMANDS
from ivrand.estimation import estimate_by, no_uptake, pose, refuse_small_arms
from ivrand.exceptions import DataError, DataWarning, IVRandError, warn
from ivrand.frontend.potential_outcomes import read_covariates
from ivrand.options import Options, Request, fraction, whole
from ivrand.resampling.chunks import run_draws
from ivrand.resampling.population import Population, Shares
from ivrand.resampling.seeds import Seed, entropy_for
from ivrand.resampling.study import Study


def simulate(
    population: Population,
    formula: str,
    *,
    treated: Shares = 0.5,
    draws: int = 1000,
    methods: Iterable[str] | None = None,
    estimand: str = "cate",
    alpha: float = 0.05,
    seed: Seed = None,
    n_jobs: int = 1,
    progress: bool | None = None,
    **fit_options: Any,
) -> Study:
    """Randomize a population many times, and see how each method does.

    Parameters
    ----------
    population : Population
        The rows, and the blocks and clusters by which they are assigned.
    formula : str
        ``y ~ d | z``, plus any of the population's covariates.
    treated : float or mapping
        The share assigned to treatment, or a share for each block.
    draws : int
        The number of assignments.
    methods, estimand, alpha, **fit_options
        As in :meth:`RandomizedIV.compare`.
    seed : int or Generator, optional
        Gives the same draws for any ``n_jobs``.
    n_jobs : int
        The number of processes, or -1 for one on each core.
    progress : bool, optional
        Show a bar. By default, long runs show one in terminals and notebooks.

    Examples
    --------
    >>> import ivrand
    >>> population = ivrand.datasets.ren_population(seed=0)
    >>> study = ivrand.simulate(population, "y ~ d | z + x1 + x2", draws=200, seed=0)
    >>> bool(study.table.loc["cob", "rmse_ratio"] < 1)
    True
    """
    if not isinstance(population, Population):
        raise IVRandError(
            f"simulate() needs a Population, not {type(population).__name__}. Make one "
            "with ivrand.Population(...) or Population.from_model(model)."
        )
    draws, alpha = whole("draws", draws), fraction("alpha", alpha)
    science, design = population._science, population._design(treated)
    options = Request(estimand, fit_options, science.outcomes, "y", design).for_several(
        methods
    )
    truth = population.truth(options.estimand)
    assignments = RandomDraws(design, entropy_for("simulate", seed))

    rows = _expected_rows(design)
    first = science.observe(assignments(0, 1)[0])
    formula, covariates = read_covariates(formula, first, design, min(rows))
    if covariates.imputed:
        warn(DataWarning("Gaps in the covariates are filled as by missing='impute'."))
    whitened = whiten(covariates.matrix[None], design.layout, design.absorbs_blocks)
    outcomes = (science.outcome_under(0), science.outcome_under(1))
    problem = pose(design, outcomes, science.received, whitened.directions(), options)
    refuse_small_arms(problem, options.methods, rows)

    names = tuple(dict.fromkeys([*options.methods, "wald"]))  # the ratios need Wald
    task = _Estimates(problem, science.received, assignments, names, options, alpha)
    values = run_draws(task, problem, draws, n_jobs, progress)
    by_method = dict(zip(names, values.swapaxes(0, 1), strict=True))
    return Study(
        by_method,
        truth,
        formula,
        options,
        alpha,
        science,
        assignments,
        covariates.notes,
    )


@dataclass(frozen=True, eq=False)
class _Estimates:
    """Give (draws, methods, 5): estimate, error, the interval's ends, p-value."""

    problem: Problem
    received: tuple[Floats, Floats]
    assignments: RandomDraws
    methods: tuple[str, ...]
    options: Options
    alpha: float

    def __call__(self, start: int, stop: int) -> Floats:
        allocation = Allocation.of(self.problem.design, self.assignments(start, stop))
        models = WorkingModels(self.problem, allocation, BATCHED)
        values = np.empty((len(self.methods), 5, stop - start))
        with np.errstate(all="ignore"):
            for j, method in enumerate(self.methods):
                e = estimate_by(method, models, self.options).estimate
                values[j] = e.value, e.std_err, *e.interval(self.alpha), e.pvalue
        if ESTIMANDS[self.options.estimand].needs_uptake:
            uptake = allocation.means([d[None, None] for d in self.received])
            values[..., no_uptake(uptake[1] - uptake[0])] = np.nan
        return values.transpose(2, 0, 1)


def _expected_rows(design: Design) -> list[float]:
    """Return each arm's rows, on average over draws. Refuse an arm of one cluster."""
    if design.cells.sum(axis=1).min() < 2:
        raise DataError(
            "The share treated leaves a single row or cluster in an arm, and a "
            "standard error needs two. Move the share towards 0.5."
        )
    shares = design.cells / design.cells.sum(axis=0)
    return (shares @ np.bincount(design.layout.block)).round().tolist()
