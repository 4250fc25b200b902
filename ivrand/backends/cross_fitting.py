"""Predict each row by a learner that was trained without the row's fold.

See Lu, Shi, Liu and Ding (arXiv 2508.15664). These predictions must never be
calibrated: averaged over repeats, they are a function of the row's own outcome.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ivrand.arrays import Bools, Floats, Groups, Ints, is_binary
from ivrand.backends.learners import Learner
from ivrand.designs.covariance import Allocation
from ivrand.designs.design import Design
from ivrand.designs.folds import deal, dealt_blocks, fewest_to_train
from ivrand.exceptions import DataError
from ivrand.progress import progress_bar
from ivrand.trial import Covariates


@dataclass(frozen=True)
class CrossFitting:
    """A learner, and the covariates as it sees them."""

    learner: Learner
    covariates: Covariates
    progress: bool | None = False

    def on(self, rows: Ints) -> "CrossFitting":
        """Return it for some rows."""
        matrix = self.covariates.matrix[:, rows]
        return replace(self, covariates=replace(self.covariates, matrix=matrix))

    def predict(self, allocation: Allocation, observed: list[Floats]) -> list[Floats]:
        """Return each arm's predictions (draws, responses, all rows)."""
        learner, design = self.learner, allocation.design
        if learner.classifies and not all(map(is_binary, observed)):
            raise DataError(
                f"The learner {learner.name} is a classifier, and not every response "
                "is 0 or 1. Use a regressor."
            )
        (draws, width, _), rows = observed[0].shape, len(design.layout.count)
        totals = np.zeros((2, draws, width, rows))
        steps = 2 * draws * learner.repeats * learner.folds
        with progress_bar(steps, "fit", self.progress) as bar:
            for i in range(draws):
                y, weight, treated = np.zeros((width, rows)), *np.zeros((2, rows))
                for z, arm in enumerate(allocation.arms):
                    own = arm.rows[i]
                    y[:, own], weight[own], treated[own] = (
                        observed[z][i],
                        arm.share[i],
                        z,
                    )
                for z, test, found in self._folds(design, y, weight, treated > 0):
                    totals[z, i][:, test] += found
                    bar.update()
        return list(totals / learner.repeats)

    def _folds(
        self, design: Design, y: Floats, weight: Floats, treated: Bools
    ) -> Iterator[tuple[int, Bools, Floats]]:
        """Yield an arm, a fold's rows, and their predictions under that arm."""
        learner, dealt = self.learner, self._dealt(design, treated)
        level = self._levels(design, treated)
        x = pd.DataFrame(self.covariates.matrix.T, columns=self.covariates.names)
        rng = np.random.default_rng(learner.entropy)
        for fold in dealt:
            for k, z in itertools.product(np.unique(fold), (0, 1)):
                test, seed = fold == k, int(rng.integers(2**31))
                train = ~test & (treated == z)
                targets, w = y[:, train], weight[train]
                if level is not None:
                    groups = Groups(level[train][None], int(level.max()) + 1)
                    targets = targets - targets[:, :1]  # exactly zero for a constant
                    targets -= groups.mean(targets[None], w[None, None])[0]
                found = [
                    learner.predict(x[train], t, w, x[test], seed) for t in targets
                ]
                yield z, test, np.array(found)

    def _levels(self, design: Design, treated: Bools) -> Ints | None:
        """Group the rows whose mean a regressor must not spend itself on.

        Each block that is dealt out is a group, and the others together are one more.
        """
        dealt = dealt_blocks(design, treated, self.learner.folds)
        if self.learner.classifies or not (design.blocked and dealt.any()):
            return None
        return np.where(dealt, np.cumsum(dealt), 0)[design.layout.block]

    def _dealt(self, design: Design, treated: Bools) -> list[Ints]:
        """Return the folds of each repeat, or say how many folds would work."""

        def attempt(folds: int) -> list[Ints]:
            rng = np.random.default_rng([self.learner.entropy, 1])
            found = [deal(design, treated, folds, rng) for _ in range(repeats)]
            works = all(fewest_to_train(design, treated, f) >= 2 for f in found)
            return found if works else []

        asked, repeats = self.learner.folds, self.learner.repeats
        if asked <= len(treated) and (found := attempt(asked)):
            return found
        others = sorted(range(2, 21), key=lambda folds: abs(folds - min(asked, 5)))
        working = next(filter(attempt, others), None)
        remedy = f"Pass folds={working}." if working else "Leave out the learner."
        raise DataError(
            f"With folds={asked}, a fold's model has under two "
            f"{'clusters' if design.clustered else 'rows'} of an arm to train on. "
            + remedy
        )
