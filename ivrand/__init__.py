"""Complier effects in randomized experiments, with design-based inference."""

from ivrand import datasets
from ivrand.exceptions import (
    DataError,
    DataWarning,
    FormulaError,
    IVRandError,
    IVRandWarning,
    OverfitWarning,
    SmallSampleWarning,
    WeakInstrumentWarning,
)
from ivrand.model import RandomizedIV
from ivrand.regression_table import table
from ivrand.resampling.population import Population
from ivrand.resampling.power import solve_power
from ivrand.resampling.simulation import simulate

__version__ = "0.2.0"

iv = RandomizedIV.from_formula

__all__ = [
    "DataError",
    "DataWarning",
    "FormulaError",
    "IVRandError",
    "IVRandWarning",
    "OverfitWarning",
    "Population",
    "RandomizedIV",
    "SmallSampleWarning",
    "WeakInstrumentWarning",
    "datasets",
    "iv",
    "simulate",
    "solve_power",
    "table",
]
