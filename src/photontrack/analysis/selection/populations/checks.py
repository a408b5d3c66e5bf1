"""What the tracks hold against a model of populations."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from scipy.special import chdtri

from photontrack._types import Array
from photontrack.analysis.selection.populations.focus import LEAST_CHANCE, Census
from photontrack.analysis.selection.populations.mixture import Solution
from photontrack.analysis.selection.populations.steps import Steps
from photontrack.data import Events
from photontrack.errors import Caution
from photontrack.inference.checks.statistics import SIGNIFICANT

_FEW_TRACKS = 100
# The least departures that matter: the excess of the squared steps' relative variance within
# tracks, the mean cosine between steps, and the gain in log-likelihood for each track.
_UNEVEN, _ALIGNED, _GAIN = 0.2, 0.03, 0.01
# And that of the log ratio of two chances to be seen again.
_LOST = 0.1


def left_out(events: Events, steps: Steps) -> Iterator[Caution]:
    """If some tracks have steps that were not used."""
    ids = events.track_ids[(np.diff(events.offsets) > 1) & ~steps.used]
    if len(ids):
        yield Caution(
            "frozen-tracks",
            f"{len(ids):,} track(s), first track {ids[0]}, mostly repeat one position exactly, "
            "and were left out. If they are hot pixels, no harm is done. If the positions were "
            "rounded, they are bound molecules: export more digits.",
        )


def data_warnings(census: Census, D: Array, occupancy: Array) -> Iterator[Caution]:
    """Those that need no fit, or only the spectrum."""
    steps = census.steps
    if (count := len(steps.lengths)) < _FEW_TRACKS:
        yield Caution(
            "few-tracks",
            f"{count} tracks say little about the shares, and the errors are only a guide. Pool "
            "several cells, or fit each track.",
        )
    yield from _uneven_steps(steps)
    yield from _aligned_steps(steps)
    chance = census.chance(D)
    if census.run > 1 and occupancy @ (chance < 0.25) > 0.05:
        yield Caution(
            "short-tracks-missing",
            f"No track has fewer than {census.run + 1} rows, and few fast molecules stay in the "
            "slice that long. Their share is scaled up from those few, and the fastest may be "
            "missed altogether. Keep the tracks from 2 rows.",
        )
    elif occupancy @ (chance < 5 * LEAST_CHANCE) > 0.05:
        yield Caution(
            "thin-slice",
            f"Of the fastest molecules, under one in ten stays in a slice of {census.depth:g} µm "
            "for one frame, so their share is a guess. Check that the depth is in µm, or use "
            "shorter frames.",
        )


def slice_warnings(census: Census, spectrum: Solution) -> Iterator[Caution]:
    """Whether the faster half of the molecules is lost as much sooner as the depth implies.

    Bleaching ends the runs of both halves alike, so it drops out of their ratio.
    """
    mixture, run = spectrum.mixture, census.run
    D = mixture.unpack(spectrum.point)[1]
    runs = np.column_stack([census.runs(run), census.runs(run + 1)])
    begun, went_on = mixture.counts(spectrum.point, runs)
    fast = np.cumsum(begun) > begun.sum() / 2
    halves = np.array([~fast, fast], dtype=float)
    if (halves @ went_on).min() < 20:
        return
    kept = halves @ went_on / (halves @ begun)
    expected = halves @ (begun * census.chance(D, run + 1) / census.chance(D)) / (halves @ begun)
    miss = np.log(kept[1] / kept[0] * expected[0] / expected[1])
    # Twice the binomial variance, as the halves are known only by their probabilities.
    error = np.sqrt(2 * ((1 - kept) / (halves @ went_on)).sum())
    if abs(miss) < max(_LOST, SIGNIFICANT * error):
        return
    seen = f"{kept[1]:.0%} of the faster molecules are seen one frame longer, and {kept[0]:.0%}"
    if census.depth:
        yield Caution(
            "wrong-depth",
            f"{seen} of the slower. A slice of {census.depth:g} µm would lose the faster "
            f"{'sooner' if miss > 0 else 'later'} than that, so their share may be too "
            f"{'high' if miss > 0 else 'low'}. Measure the depth, and check the linking range.",
        )
    elif miss < 0:
        yield Caution(
            "no-depth",
            f"{seen} of the slower, so the shares of the steps understate the fast molecules. If "
            "they leave the focal slice, give its depth; else check the linking range.",
        )


def _uneven_steps(steps: Steps) -> Iterator[Caution]:
    """Steps that share no row are independent, so a track's squared ones are exponential with one
    mean. The sum of the squares of their shares then has Greenwood's moments, whatever that mean.
    """
    if not steps.frame_time:
        return
    used = steps.unbroken & (np.arange(len(steps.gaps)) % 2 == 0)
    n, total = steps.sums(used), steps.sums(steps.squares * used)
    squares = steps.sums(steps.squares**2 * used)
    n, total, squares = (each[(n > 1) & (total > 0)] for each in (n, total, squares))
    if len(n) < 20:
        return
    # Each ratio has a mean of 1, and counts by the inverse of its variance.
    ratio, weight = squares / total**2 * (n + 1) / 2, (n + 2) * (n + 3) / (n - 1)
    excess = weight @ (ratio - 1) / weight.sum()
    if excess > _UNEVEN / 2 and excess * np.sqrt(weight.sum()) > SIGNIFICANT + 1:  # it is skewed
        yield Caution(
            "tracks-change",
            "Steps within a track vary more than one D allows. Molecules may switch between "
            "states, which shows here as values of D between the true ones: fit switching states. "
            "Wrong links, or a precision that varies from row to row, do the same.",
        )


def _aligned_steps(steps: Steps) -> Iterator[Caution]:
    """Steps two apart are independent, so the cosine between them has mean 0 and variance ½."""
    rank = np.arange(len(steps.gaps)) - np.repeat(steps.offsets[:-1], steps.lengths)
    later = np.flatnonzero(rank >= 2)[:1_000_000]
    lengths = np.sqrt(steps.squares[later] * steps.squares[later - 2])
    products = np.einsum("ij,ij->i", steps.moves[later], steps.moves[later - 2])
    cosines = products[lengths > 0] / lengths[lengths > 0]
    if len(cosines) < 50 or abs(mean := cosines.mean()) < _ALIGNED:
        return
    # Neighbouring cosines are correlated, which can raise the variance by half.
    if abs(mean) * np.sqrt(len(cosines) / 0.75) > SIGNIFICANT:
        cause = (
            "keep their direction, as under drift or transport. Remove the drift"
            if mean > 0
            else "turn back, as under confinement or subdiffusion. Compare motions"
        )
        yield Caution(
            "correlated-steps",
            f"The molecules do not diffuse freely: steps tend to {cause}, or read each D as an "
            "apparent one, over a few frames.",
        )


def solution_warnings(solution: Solution) -> Iterator[Caution]:
    """On the search, and on the localisation precision that it found."""
    mixture = solution.mixture
    if not solution.converged:
        yield Caution(
            "not-converged",
            "The fit did not converge, so do not trust its estimates. Fix the localisation "
            "precision, or fit fewer populations.",
        )
    if mixture.variance is None and solution.point[-1] < 0.1 * solution.covariance[-1, -1] ** 0.5:
        remedy = (
            "Check the exposure, and whether the tracks drift or were smoothed."
            if mixture.steps.exposure
            else "With a camera this usually means motion blur: give the exposure."
        )
        yield Caution("at-boundary", f"The localisation precision was fitted as 0. {remedy}")


def precision_warnings(spectrum: Solution, sample: Array) -> Iterator[Caution]:
    """Whether the `sample` is far more likely if some of its tracks have another precision."""
    mixture, steps = spectrum.mixture, spectrum.mixture.steps
    coefficients, _, variance = mixture.unpack(spectrum.point)
    usual = steps.variances.mean() if len(steps.variances) else max(variance, 1e-5)

    def log_likelihoods(added: float) -> Array:
        other = dataclasses.replace(mixture, tracks=sample, variance=max(variance + added, 0.0))
        return other.log_likelihoods(coefficients)

    own, parts = log_likelihoods(0.0), np.array([0.03, 0.1, 0.3, 0.6, 0.97])[:, None]
    gains = {
        factor: np.logaddexp(
            np.log(1 - parts), np.log(parts) + log_likelihoods((factor - 1) * usual) - own
        ).sum(axis=1)
        for factor in (1 / 3, 3, 16)
    }
    factor = max(gains, key=lambda factor: gains[factor].max())
    if gains[factor].max() < max(10, _GAIN * len(sample)):
        return
    harm = "bound molecules with a poor precision seem to move, which lowers the bound fraction"
    if mixture.variance is None:
        yield Caution(
            "precision-varies",
            f"The tracks differ in their localisation precision, but one was fitted for all. So "
            f"{harm}. Give each row's precision, or leave out the dimmest spots.",
        )
    else:
        effect = f"poorer than the one given, so {harm}"
        effect = effect if factor > 1 else "better than the one given, so slow molecules seem still"
        yield Caution(
            "wrong-precision",
            f"Many tracks have a localisation precision {effect}. Check its unit, or fit it.",
        )


def is_needed(more: Solution, fewer: Solution) -> bool:
    """Whether one more population gains more than its `D` and its weights would by chance."""
    added = len(more.point) - len(fewer.point)
    return 2 * (more.log_likelihood - fewer.log_likelihood) > chdtri(added + 1, 1e-3)


def too_many(count: int, spare: int, *, empty: bool) -> Caution:
    """For a fit whose population number `spare`, from 0, is not needed."""
    remedy = f"Fit {count - 1}." if count > 2 else "Fit one D to all tracks."
    if empty:
        return Caution(
            "empty-population",
            f"Population {spare + 1} holds almost no molecule, so its D means nothing. {remedy}",
        )
    return Caution(
        "populations-alike",
        f"The tracks do not show {count} distinct populations: population {spare + 1} cannot be "
        f"told from its neighbour, so their errors are infinite. {remedy}",
    )


def too_few(distinct: Solution, spectrum: Solution) -> Iterator[Caution]:
    """If the spectrum explains the tracks far better than the distinct populations do."""
    count, gain = (
        distinct.mixture.design.shape[1],
        spectrum.log_likelihood - distinct.log_likelihood,
    )
    if gain > max(15, _GAIN * len(distinct.mixture.tracks)):
        yield Caution(
            "more-populations",
            f"{count} values of D do not describe these tracks: the spectrum's log-likelihood is "
            f"higher by {gain:,.0f}. Each population is then an average, and its share depends on "
            f"the count. {'Fit 3, or read' if count == 2 else 'Read'} the shares from the "
            "spectrum.",
        )
