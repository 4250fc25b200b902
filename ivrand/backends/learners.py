"""A learner as the user chose it. The only place that knows scikit-learn."""

import contextlib
import importlib
import pickle
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ivrand.arguments import choose, whole
from ivrand.arrays import Floats
from ivrand.exceptions import DataError, IVRandError, missing_extra
from ivrand.phrases import listing
from ivrand.seeds import Seed, entropy_for

READY_MADE = ("lasso", "forest", "boosting")
_MANY_ROWS = 2000  # from which boosting on histograms is the faster


@dataclass(frozen=True)
class Learner:
    """A learner and its cross-fitting."""

    name: str
    estimator: Any  # an unfitted copy; None if ready-made; bytes once stored
    folds: int
    repeats: int
    entropy: int

    @classmethod
    def of(cls, given: Any, folds: Any, repeats: Any, seed: Seed) -> "Learner":
        """Check the options, and fill in their defaults."""
        base = _sklearn("base")
        if isinstance(given, str):
            name, estimator = choose("learner", given, READY_MADE), None
        elif isinstance(given, type):
            raise IVRandError(
                f"learner got the class {given.__name__}. Pass {given.__name__}()."
            )
        elif not all(hasattr(given, part) for part in ("fit", "predict", "get_params")):
            raise IVRandError(
                "learner must be a scikit-learn regressor, classifier or pipeline, or "
                f"one of {listing(READY_MADE)}; got {type(given).__name__}."
            )
        else:
            name = _name(given)
            with _blaming(name, "to be cloned"):
                estimator = base.clone(given)
        return cls(
            name,
            estimator,
            whole("folds", 5 if folds is None else folds, least=2),
            whole("repeats", 3 if repeats is None else repeats),
            entropy_for("folds", 0 if seed is None else seed),
        )

    def sealed(self) -> "Learner":
        """Return it as plain data. Only a refit needs scikit-learn to open it."""
        if self.estimator is None or isinstance(self.estimator, bytes):
            return self
        try:
            return replace(self, estimator=pickle.dumps(self.estimator))
        except (pickle.PicklingError, AttributeError, TypeError):  # as for a lambda
            return replace(self, estimator=b"")

    def opened(self) -> "Learner":
        """Return it ready to be trained."""
        if not isinstance(self.estimator, bytes):
            return self
        try:
            return replace(self, estimator=pickle.loads(self.estimator))
        except Exception as error:
            raise IVRandError(
                f"The learner {self.name} could not be stored with this result, or "
                "cannot be opened here. Fit the model again with it."
            ) from error

    @property
    def classifies(self) -> bool:
        """Whether it is a classifier."""
        with contextlib.suppress(AttributeError, TypeError):  # it lacks the tags
            return bool(_sklearn("base").is_classifier(self.estimator))
        return hasattr(type(self.estimator), "predict_proba")

    def predict(
        self, x: pd.DataFrame, y: Floats, weight: Floats, new: pd.DataFrame, seed: int
    ) -> Floats:
        """Train a fresh copy, and return its predictions for new rows."""
        if y.min() == y.max():
            return np.full(len(new), y[0])
        if self.estimator is None:  # standardized, so that units do not matter
            centre, scale, model = y.mean(), y.std(), _ready_made(self.name, *x.shape)
            y = (y - centre) / scale
        else:
            centre, scale, model = 0.0, 1.0, _sklearn("base").clone(self.estimator)
        with _blaming(self.name, "to fit or predict"):
            settings = model.get_params()
            unseeded = [k for k, v in settings.items() if _is_seed(k) and v is None]
            if unseeded:
                model.set_params(**dict.fromkeys(unseeded, seed))
            if not any(name.endswith("transformers") for name in settings):
                x, new = x.to_numpy(), new.to_numpy()  # only those pick by name
            keyword = _weight_keyword(model) if np.ptp(weight) else None
            options = {keyword: weight / weight.mean()} if keyword else {}
            model.fit(x, y.astype(int) if self.classifies else y, **options)
            if self.classifies and hasattr(model, "predict_proba"):
                found = np.asarray(model.predict_proba(new), float)[:, 1]
            else:
                found = np.asarray(model.predict(new), float).reshape(len(new))
        # Beside far larger predictions, the outcome would be lost to rounding.
        if not (abs(found) < 1e10 * abs(y).max()).all():
            raise DataError(
                f"The learner {self.name} predicted NaN, or values out of all "
                "scale. Check its settings, scale the covariates, or use another one."
            )
        return centre + scale * found


def _ready_made(name: str, rows: int, columns: int) -> Any:
    if name == "lasso":
        # A share of the penalty that would keep pure noise out.
        penalty = 0.3 * np.sqrt(2 * np.log(2 * columns) / rows)
        lasso = _sklearn("linear_model").Lasso(penalty, max_iter=100_000, tol=1e-3)
        scaler = _sklearn("preprocessing").StandardScaler()
        return _sklearn("pipeline").make_pipeline(scaler, lasso)
    ensemble = _sklearn("ensemble")
    if name == "forest":  # few trees, as the repeats are averaged too
        return ensemble.RandomForestRegressor(
            40, min_samples_leaf=3, max_features=0.8, max_samples=min(rows, 10_000)
        )
    if rows >= _MANY_ROWS:
        return ensemble.HistGradientBoostingRegressor(
            max_iter=200, max_leaf_nodes=15, early_stopping=True
        )
    return ensemble.GradientBoostingRegressor(
        learning_rate=0.08, max_depth=3, min_samples_leaf=5, subsample=0.7
    )


def _sklearn(module: str) -> Any:
    try:
        importlib.import_module("sklearn")
        return importlib.import_module(f"sklearn.{module}")
    except ImportError as error:
        raise missing_extra("Learners need scikit-learn", "learn") from error


@contextlib.contextmanager
def _blaming(name: str, step: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise DataError(
            f"The learner {name} failed {step} ({type(error).__name__}: {error}). "
            "Check its settings, or use another learner."
        ) from error


def _name(estimator: Any) -> str:
    if steps := getattr(estimator, "steps", None):
        return f"Pipeline({', '.join(_name(step) for _, step in steps)})"
    return type(estimator).__name__


def _is_seed(setting: str) -> bool:
    return setting.rpartition("__")[2] == "random_state"


def _weight_keyword(model: Any) -> str | None:
    """Return the name under which a learner takes weights, if it does."""
    if steps := getattr(model, "steps", None):
        routed = _sklearn("_config").get_config().get("enable_metadata_routing")
        last = None if routed else _weight_keyword(steps[-1][1])
        return last and f"{steps[-1][0]}__{last}"
    takes = _sklearn("utils.validation").has_fit_parameter(model, "sample_weight")
    return "sample_weight" if takes else None
