"""From tracks to their `Populations`."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from photontrack._types import Array, Progress
from photontrack._work import part
from photontrack.analysis.selection.populations import checks, tables
from photontrack.analysis.selection.populations.distinct import fit_distinct
from photontrack.analysis.selection.populations.focus import Census
from photontrack.analysis.selection.populations.mixture import Solution
from photontrack.analysis.selection.populations.result import Populations, SigmaSource
from photontrack.analysis.selection.populations.simulation import DEPTH
from photontrack.analysis.selection.populations.spectrum import fit_spectrum
from photontrack.analysis.selection.populations.steps import Steps
from photontrack.data import Events
from photontrack.errors import Caution, PhotonTrackError
from photontrack.inference.fitting.likelihood import check_inputs
from photontrack.model import Model
from photontrack.model.psfs import Gaussian
from photontrack.model.simulation import seed_sequence

_FEWEST_TRACKS = 10
# The search starts on this many tracks, and takes only its last steps on all.
_SAMPLE = 20_000


def fit_populations(
    events: Events,
    model: Model,
    *,
    depth: float | None = None,
    count: int | None = None,
    fix_sigma: bool = False,
    seed: int = 0,
    progress: Progress | None = None,
) -> Populations:
    """The distribution of `D` over many tracks, each of which diffuses freely with its own.

    The likelihood of track `i` is ``Σⱼ πⱼ L(steps of i | Dⱼ, sigma)``, exact for motion blur,
    localisation errors and gaps. It uses x and y only. The shares count steps, not tracks, and
    with a `depth` each is divided by its chance of staying in the focal slice.

    The localisation precision is each row's own if the events carry one. Otherwise one value is
    fitted for all tracks. With `fix_sigma` it is the model's, whatever the rows carry.

    Parameters
    ----------
    events : Tracks. Keep the short ones: they are the fast molecules.
    model : Its detector gives the exposure, and its motion any known drift `V`. Its `D` is not
        used. Its PSF must be `Gaussian`.
    depth : The thickness in µm of the slice in which molecules are detected, such as 0.7. With
        None the shares are those of the steps that were seen, which is right for a membrane.
    count : 2 or 3, to fit that many distinct populations besides the spectrum.
    fix_sigma : Take the localisation precision from the model.
    seed : Picks the 20,000 tracks on which the search starts, if there are more.
    progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.

    Returns
    -------
    The spectrum with its bands, the table of populations, and each track's probabilities.

    Raises
    ------
    PhotonTrackError
        If fewer than 10 tracks have a step, or the model is not one of freely diffusing tracks.

    Examples
    --------
    >>> import photontrack as pt
    >>> from photontrack.analysis.selection.populations import simulate_populations
    >>> events = simulate_populations([0.02, 3.0], [0.3, 0.7], depth=0.7, seed=1).events
    >>> result = fit_populations(events, pt.Model(), depth=0.7, count=2)
    >>> round(result.estimates["share_1"], 1)
    0.3
    """
    check_inputs(events, model)
    if count is not None and (not isinstance(count, int | np.integer) or count not in (2, 3)):
        raise PhotonTrackError(f"count must be 2, 3, or None for the spectrum only, not {count!r}.")
    source: SigmaSource = "fixed" if fix_sigma else "fitted" if events.sigma is None else "rows"
    steps = _checked_steps(events, model, source)
    census = Census(steps, None if depth is None else DEPTH.checked("depth", depth))
    if not census.counts.any():
        raise PhotonTrackError(
            f"No track is seen in {census.run + 1} frames running, so the focal slice cannot be "
            "allowed for. Keep the short tracks, or leave the depth out."
        )
    variance = {"fitted": None, "rows": 0.0, "fixed": model.psf.width**2}[source]
    order = np.random.default_rng(seed_sequence(seed)).permutation(len(steps.lengths))
    sample = np.sort(order[:_SAMPLE])

    best = spectrum = fit_spectrum(steps, variance, sample, _ticker(progress))
    tally = spectrum.mixture.tally(spectrum.point, spectrum.covariance, census)
    D = spectrum.mixture.unpack(spectrum.point)[1]
    warnings = [*checks.left_out(events, steps), *checks.data_warnings(census, D, tally.shares)]
    warnings += checks.slice_warnings(census, spectrum)
    warnings += checks.precision_warnings(spectrum, sample)
    if count:
        best, groups, cautions = _distinct(spectrum, tally.shares, int(count), census, sample)
        warnings += [*cautions, *checks.solution_warnings(best)]
    sigma, sigma_error = _precision(best)
    if not count:
        groups = tables.decades(
            D, tally, resolution=sigma**2 / (2 * steps.usual_gap * steps.lengths.mean())
        )
    result = Populations(
        events=events,
        D=D,
        occupancy=tally.shares,
        covariance=tally.covariance[: len(D), : len(D)],
        count=count and int(count),
        table=groups.table,
        tracks=tables.track_table(events, best, groups.members),
        step_lengths=tables.step_table(best, groups.members),
        sigma=sigma,
        sigma_error=sigma_error,
        sigma_source=source,
        depth=census.depth,
        exposure=steps.exposure,
        log_likelihood=best.log_likelihood,
        warnings=tuple(dict.fromkeys([*checks.solution_warnings(spectrum), *warnings])),
    )
    part(progress, 0.0, 1.0)(1.0, "Fitting populations")
    return result


def _checked_steps(events: Events, model: Model, source: SigmaSource) -> Steps:
    axes, detector = model.motion.plain_axes, model.detector
    if not isinstance(model.psf, Gaussian) or detector.background or detector.pixel_size:
        raise PhotonTrackError(
            "Populations are fitted to localisations, so the model needs a Gaussian PSF and no "
            "background or pixels. For photons, fit each track."
        )
    if axes is None or axes.F.any():
        raise PhotonTrackError(
            "Each population diffuses freely. Give the model a plain Motion with F = 0."
        )
    if not len(events):
        raise PhotonTrackError("There are no events. Check the region, the window and the filters.")
    steps = Steps.of(events, detector.exposure, axes.V, own_errors=source == "rows")
    if (found := len(steps.lengths)) < _FEWEST_TRACKS:
        remedy = "Link the localisations first." if events.track is None else "Fit each track."
        raise PhotonTrackError(
            f"Populations need at least {_FEWEST_TRACKS} tracks that move from one row to another, "
            f"and there are {found}. {remedy}"
        )
    if source == "fitted" and np.count_nonzero(steps.lengths > 1) < _FEWEST_TRACKS:
        raise PhotonTrackError(
            "Single steps cannot tell the localisation precision from slow diffusion, and fewer "
            f"than {_FEWEST_TRACKS} tracks have two. Give the precision, and fix it."
        )
    if not steps.gaps.any():
        raise PhotonTrackError("All rows of each track have one time. Check the columns.")
    return steps


def _ticker(progress: Progress | None) -> Callable[[], None]:
    """Reports ever more progress, for a search whose length is not known."""
    report, ticks = part(progress, 0.0, 1.0), itertools.count()
    return lambda: report(1 - 100 / (100 + next(ticks)), "Fitting populations")


def _distinct(
    spectrum: Solution, shares: Array, count: int, census: Census, sample: Array
) -> tuple[Solution, tables.Groups, list[Caution]]:
    """The distinct populations, and whether there are too many or too few."""
    best, fewer = (fit_distinct(spectrum, shares, n, sample) for n in (count, count - 1))
    groups = tables.populations(best, best.mixture.tally(best.point, best.covariance, census))
    if checks.is_needed(best, fewer):
        return best, groups, [*checks.too_few(best, spectrum)]
    table = groups.table
    if table["share"].min() < 0.01:
        spare = int(table["share"].argmin())
        table.loc[spare, "D_error"] = np.inf
        return best, groups, [checks.too_many(count, spare, empty=True)]
    errors = table["D_error"].to_numpy()
    spare = int(np.argmin(np.diff(table["D"]) / np.hypot(errors[:-1], errors[1:])))
    table.loc[[spare, spare + 1], ["share_error", "D_error"]] = np.inf
    return best, groups, [checks.too_many(count, spare, empty=False)]


def _precision(solution: Solution) -> tuple[float, float]:
    """The localisation precision and its error, which stays finite at 0."""
    mixture = solution.mixture
    if len(mixture.steps.variances):
        return math.sqrt(mixture.steps.variances.mean()), 0.0
    variance = mixture.unpack(solution.point)[2]
    error = math.sqrt(solution.covariance[-1, -1]) if mixture.variance is None else 0.0
    return math.sqrt(variance), math.sqrt(variance + error) - math.sqrt(variance)
