"""Whether the tracks share one `D`."""

import math
from collections.abc import Iterator

import numpy as np

from photontrack.errors import Caution
from photontrack.filters.base import Filter
from photontrack.inference.checks.statistics import (
    SIGNIFICANT,
    standard_score,
)
from photontrack.inference.fitted import Fitted

# The least spread between tracks that matters, as a share.
_TRACKS = 0.25


def tracks_misfits(fit: Fitted, engine: Filter) -> Iterator[Caution]:
    """If log D varies by τ between tracks, a track's score has variance ``I + τ² I²``."""
    count, estimates = engine.events.n_tracks, fit.estimates
    names = [name for name in fit.free if fit.model.locate(name)[0] == "D"]
    names = [name for name in names if estimates[name] > 0 and 0 < fit.errors[name] < np.inf]
    if count < 2 or not names:
        return
    values = np.tile(list(estimates.values()), (count, 1))
    totals = engine.totals(fit.free, values, np.arange(count))
    weight = 1 / np.diff(engine.events.offsets)
    for name in names:
        # Along this direction the other parameters follow, so that theirs is not blamed on D.
        row = fit.covariance[fit.free.index(name)]
        direction = row * estimates[name] / fit.errors[name] ** 2
        score, information = totals.score @ direction, totals.information @ direction @ direction
        found, expected = weight @ score**2, weight @ information
        if not 0 < expected < np.inf:
            continue
        # A short track's score is far from normal: the second term is its fourth cumulant.
        variance = weight**2 @ (
            2 * information**2 + 6 * information * np.minimum(2 * information, 1)
        )
        spread = math.sqrt(max(found - expected, 0.0) / (weight @ information**2))
        if spread > _TRACKS and (
            standard_score(found / expected, variance / expected**2) > SIGNIFICANT
        ):
            size = f"about {spread:.0%}" if spread < 1 else "more than its own size"
            yield Caution(
                "tracks-differ",
                f"The tracks differ: they do not share one {name}, which varies between them by "
                f"{size}. The estimate is an average, and its error is too small. Fit each track.",
            )
            return
