"""Whether the tracks share one `D`."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from photontrack.data import Events
from photontrack.errors import Caution
from photontrack.filters.base import Filter
from photontrack.inference.checks.statistics import (
    SIGNIFICANT,
    standard_score,
)
from photontrack.inference.fitted import Fitted

# The least spread between tracks that matters, as a share.
_TRACKS = 0.25
_MANY_TRACKS = 10


def tracks_misfits(fit: Fitted, engine: Filter, *, wild: bool = False) -> Iterator[Caution]:
    """If log D varies by τ between tracks, a track's score has variance ``I + τ² I²``.

    A few `wild` events raise that variance too, so then the ranks of the steps must agree.
    """
    count, estimates = engine.events.n_tracks, fit.estimates
    names = [name for name in fit.free if fit.model.locate(name)[0] in ("D", "K")]
    # The tracks of a motion with several states are meant to differ.
    names = [name for name in names if fit.model.parameters[name].shape == "number"]
    if count < 2 or not names or (wild and not _speed_persists(engine.events)):
        return
    # Short fast tracks beside long still ones can pass for no motion and a huge sigma.
    if wild and not any(estimates[name] for name in names):
        yield Caution(
            "tracks-differ",
            "The tracks differ: some take far longer steps than others, in which a fit of one D "
            f"sees only localisation error. {_remedy(fit)}",
        )
    names = [name for name in names if estimates[name] > 0 and 0 < fit.errors[name] < np.inf]
    if not names:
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
                f"{size}. The estimate is an average, and its error is too small. {_remedy(fit)}",
            )
            return


def _remedy(fit: Fitted) -> str:
    states = "If molecules bind and let go, fit switching states."
    localised = fit.model.psf.gaussian_covariance(2) is not None and not fit.model.detector.field
    if localised and fit.events.n_tracks >= _MANY_TRACKS:
        return f"{states} If each keeps its own D, fit populations, or each track if they are long."
    return f"{states} If each keeps its own D, fit each track."


def _speed_persists(events: Events) -> bool:
    """Whether a long step foretells a long one two rows on, with which it shares no event."""
    track = np.repeat(np.arange(events.n_tracks), np.diff(events.offsets))
    rows = np.flatnonzero(track[1:] == track[:-1])
    lengths = np.linalg.norm(events.positions[rows + 1] - events.positions[rows], axis=1)
    # Ranks among steps of about the same duration, so that uneven gaps are not taken for speed.
    kinds = np.round(2 * np.log2(np.maximum(events.t[rows + 1] - events.t[rows], 1e-12)))
    alike = pd.Series(lengths).groupby(kinds)
    ranks = np.zeros(len(events))
    ranks[rows] = (alike.rank() - 0.5) / alike.transform("size") - 0.5
    products = (ranks[2:] * ranks[:-2])[track[2:] == track[:-2]]
    # Neighbouring products are correlated, but only slightly.
    return bool(products.sum() > SIGNIFICANT * math.sqrt(1.2 * products @ products))
