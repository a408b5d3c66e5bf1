"""Reasons to distrust a drift, or the tracks from which it was removed."""

from collections.abc import Iterator

import numpy as np

from photontrack._types import Array
from photontrack.analysis.tracking.drift_knots import Knots
from photontrack.data import Events, Path
from photontrack.errors import Caution, PhotonTrackError
from photontrack.inference.checks.statistics import SIGNIFICANT
from photontrack.inference.checks.together import Agreement, agreements, first_stretch, usual_step

# With fewer tracks in view, a fit's errors are too small by over 15%.
_FEW = 4
# This code is about the path alone, and casts no doubt on a fit to the corrected tracks.
NO_DRIFT = "no-drift"


def path_doubts(knots: Knots, converged: bool) -> Iterator[Caution]:
    """Those that hold with fiducials and without."""
    if not converged:
        yield Caution(
            "drift-not-converged",
            "The search for the drift did not converge, so do not trust it. Leave out tracks "
            "with wild steps or long gaps, or choose fiducials.",
        )
    if knots.unseen > 0.05:
        yield Caution(
            "drift-unseen",
            f"For {knots.unseen:.0%} of the time no track shows the drift, and the stage is taken "
            "to stand still. Positions before and after such a time may be offset. Record a "
            "fiducial throughout.",
        )


def track_doubts(events: Events, knots: Knots, missed: float) -> Iterator[Caution]:
    """Those about a drift from moving molecules. `missed` is that of `AxisDrift`."""
    in_view = (len(events) - events.n_tracks) / (len(knots.clock) - 1)
    if knots.alone > 0.5:
        yield Caution(
            "drift-sparse",
            f"In {knots.alone:.0%} of the steps one track is alone, and then drift and motion "
            f"cannot be told apart. Only a drift that is steady for about "
            f"{np.diff(knots.clock).mean():.3g} s is found. Record fiducials, or more molecules "
            "at once.",
        )
        return
    if missed > 0.03:
        yield Caution(
            "drift-too-fast",
            "The stage wanders faster than these tracks can follow. What is left of it makes up "
            f"about {missed:.0%} of the steps' variance, and inflates D or sigma. Record "
            "fiducials, or more molecules at once.",
        )
    if in_view < _FEW:
        yield Caution(
            "drift-few-tracks",
            f"The drift rests on only {in_view:.1f} tracks at a time. Its removal mixes their "
            "motions, and the errors of a fit are too small by a factor of about "
            f"{(1 - 1 / max(in_view, 2)) ** -0.5:.2f}. Record fiducials, or more molecules at "
            "once.",
        )
    if all(found.score < SIGNIFICANT for found in _agreements_of_steps(events)):
        yield Caution(
            NO_DRIFT,
            "The tracks show no more common motion than chance gives, so this path may be only "
            "the mean of their own wandering. Compare it with its error before you rely on it.",
        )


def fiducial_doubts(events: Events, fiducials: tuple[int, ...], path: Path) -> Iterator[Caution]:
    """Fiducials that wander add their mean motion to every other track."""
    others = ~np.isin(events.track_ids, fiducials) & (np.diff(events.offsets) > 1)
    if not others.any() or len(path) < 3:
        return
    rest = first_stretch(events.select(np.repeat(others, np.diff(events.offsets))))
    rest = rest.replace(positions=subtracted(rest, path.t, path.positions))
    theirs, half = np.nanmean(_steps(rest) ** 2), len(path) // 2
    variances = (path.sd[1:] ** 2).mean(axis=1)
    growth = (variances[half:].mean() - variances[:half].mean()) / (np.ptp(path.t) / 2)
    if (added := growth * usual_step(rest)) > 0.05 * theirs:
        yield Caution(
            "drift-loose-fiducials",
            "The fiducials move against each other, which makes up about "
            f"{min(added / theirs, 1):.0%} of the variance of the other tracks' steps and inflates "
            "D. Choose ones that are fixed to the sample, or use all tracks.",
        )


def coverage_doubts(events: Events, t: Array) -> Iterator[Caution]:
    """Steps outside the times `t` keep their drift. A row that is a whole track has none."""
    margin = usual_step(events) / 2
    outside = (events.t < t[0] - margin) | (events.t > t[-1] + margin)
    if len(events) and outside.all():
        raise PhotonTrackError(
            f"The drift runs from {t[0]:g} to {t[-1]:g} s, but the events from "
            f"{events.t.min():g} to {events.t.max():g} s. Put both on one clock, in seconds."
        )
    outside[events.offsets[:-1][np.diff(events.offsets) == 1]] = False
    if outside.any():
        yield Caution(
            "drift-beyond",
            f"{outside.sum():,} of the events lie outside the drift's times, {t[0]:g} to "
            f"{t[-1]:g} s, where the stage is taken to stand still. Keep to those times.",
        )


def shrinkage_doubts(events: Events) -> Iterator[Caution]:
    """Tracks that have lost their own mean step move against each other."""
    for score, correlation, _ in _agreements_of_steps(events)[:1] if len(events) else ():
        if score < -SIGNIFICANT and correlation < -0.02:
            yield Caution(
                "drift-shrinks",
                "This drift seems to be the mean motion of these same tracks. Subtracting it "
                f"shrinks D by about {-correlation / (1 - correlation):.0%}. Estimate the drift "
                "from the tracks again, and remove that, which allows for it.",
            )


def _steps(events: Events) -> Array:
    """The step that ends at each event; NaN at a track's first."""
    steps = np.diff(events.positions, axis=0, prepend=np.nan)
    steps[events.offsets[:-1]] = np.nan
    return steps


def _agreements_of_steps(events: Events) -> list[Agreement]:
    events = first_stretch(events)
    return list(agreements(events, _steps(events)))


def subtracted(events: Events, t: Array, shifts: Array) -> Array:
    """The positions less `shifts`, which run straight between the times `t`."""
    positions = events.positions.copy()
    for column, shift in zip(positions.T, shifts.T, strict=False):
        column -= np.interp(events.t, t, shift)
    return positions
