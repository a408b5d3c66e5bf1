"""The distribution of `D` over many short tracks, each of which keeps its own.

`steps` has the likelihood of one track, `mixture` that of all, and `focus` the correction for the
focal slice. `spectrum` and `distinct` fit the two kinds of mixture.
"""

from photontrack.analysis.selection.populations.fitting import fit_populations
from photontrack.analysis.selection.populations.result import DiffusionMap, Populations
from photontrack.analysis.selection.populations.simulation import (
    DEPTH,
    population_bound,
    simulate_populations,
)

__all__ = [
    "DEPTH",
    "DiffusionMap",
    "Populations",
    "fit_populations",
    "population_bound",
    "simulate_populations",
]
