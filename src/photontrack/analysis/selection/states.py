"""How many states a molecule switches between."""

import dataclasses
import math
from collections.abc import Iterable, Sequence

import numpy as np

from photontrack._types import Progress
from photontrack._work import part
from photontrack.data import Events
from photontrack.errors import PhotonTrackError
from photontrack.filters import make_filter
from photontrack.inference.fitting.estimation import fit, prepare
from photontrack.inference.fitting.likelihood import check_inputs
from photontrack.inference.fitting.result import Fit
from photontrack.inference.fitting.start import start_values
from photontrack.inference.fitting.states import (
    Candidate,
    climb,
    one_more_state,
    state_names,
    without_frozen_tracks,
)
from photontrack.model import Model
from photontrack.model.motions import Motion
from photontrack.model.motions.switching import MOST_STATES, SwitchingMotion

# Closer or rarer states than these are more likely a flaw of the model than a kind of molecule.
_LEAST_RATIO, _LEAST_OCCUPANCY = 1.5, 0.005


def fit_states(
    events: Events,
    model: Model,
    free: str | Iterable[str] = ("D", "k", "sigma"),
    *,
    states: int | str = "auto",
    depth: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Fit:
    """Fit diffusion that switches between states, and choose how many there are.

    States are added while each raises the log-likelihood by more than ``(Δp/2) log n``, for `Δp`
    more parameters and `n` steps (Schwarz's criterion). The `D`s must also differ by a factor of
    1.5, and each state must hold 0.5% of the time.

    Parameters
    ----------
    events : Tracks or photons.
    model : The PSF, the rate and the detector. Of its motion only the start and the depth count,
        unless it is a `SwitchingMotion` with the number of `states` that is asked for.
    free : What to estimate. "sigma" is passed over under a PSF that has none.
    states : From 1 to 4, or "auto".
    depth : The thickness of the focal slice in µm, if tracks end when molecules leave it.
        `entry` is then estimated too, since those that come back are the fast ones.
    seed : For the checks.
    progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.

    Returns
    -------
    A `Fit` of a `SwitchingMotion`, or of a plain `Motion` for one state. See its `states`.

    Raises
    ------
    PhotonTrackError : If "auto" is asked for while `D` or `k` is not free.

    Examples
    --------
    >>> import photontrack as pt
    >>> truth = pt.Model(pt.SwitchingMotion(), pt.Gaussian(0.02))
    >>> events = pt.simulate(truth, times=0.02 * np.arange(600), seed=1).events
    >>> len(fit_states(events, truth).states)
    2
    """
    check_inputs(events, model)
    if states != "auto" and (isinstance(states, str) or states not in range(1, MOST_STATES + 1)):
        raise PhotonTrackError(f"states must be 'auto' or from 1 to {MOST_STATES}, not {states!r}.")
    model = model.for_events(events.ndim)
    like = _switching(model, depth)
    names = [str(name).strip() for name in (free.split(",") if isinstance(free, str) else free)]
    names = [name for name in names if name != "sigma" or name in model.owners]
    if like.depth is not None and events.n_tracks > 1 and "entry" not in names:
        names.append("entry")
    if states not in ("auto", 1):
        motion = like.with_states(int(states))
        return fit(events, model.replace(motion=motion), names, seed=seed, progress=progress)
    if states == "auto" and not {"D", "k"} <= set(names):
        raise PhotonTrackError("To choose the number of states, free both D and k.")

    events, said = without_frozen_tracks(events, model)
    plain = model.replace(motion=like.averaged)
    shared = [name for name in names if name not in ("k", "entry")]
    if states == 1:
        return fit(events, plain, shared, seed=seed, progress=progress).with_warnings(said)
    step = part(progress, 0.0, 0.7)
    best = _most_states(*prepare(events, plain, shared, 1), like, "entry" in names, step)
    names = names if isinstance(best.motion, SwitchingMotion) else shared
    start = {name: best.value(name) for name in best.expand(names)}
    found = fit(events, best, names, start=start, seed=seed, progress=part(progress, 0.7, 1.0))
    return found.with_warnings(said)


def _switching(model: Model, depth: float | None) -> SwitchingMotion:
    """The settings that every number of states shares."""
    motion = model.motion
    if isinstance(motion, Motion) and (np.any(motion.F) or np.any(motion.V)):
        raise PhotonTrackError("States cannot have a drift or a trap. Set F and V to 0.")
    if not isinstance(motion, SwitchingMotion):
        x0, P0 = getattr(motion, "x0", None), getattr(motion, "P0", 0.0)
        motion = SwitchingMotion(x0=x0, P0=P0)
        motion = motion.in_three_dimensions() if model.motion.ndim == 3 else motion
    return motion if depth is None else dataclasses.replace(motion, depth=depth)


def _most_states(
    events: Events,
    plain: Model,
    free: Sequence[str],
    like: SwitchingMotion,
    entry: bool,
    progress: Progress,
) -> Model:
    """Roughly the best model with as many states as the events bear out."""
    count = 1

    def tick(fraction: float, message: str) -> None:
        progress((count - 1) / MOST_STATES, f"Trying {count} state(s)")

    def improved(model: Model) -> Candidate:
        scales = [name for name in others if name in model.owners and model.locate(name)[0] != "x0"]
        return climb(events, model, [*state_names(model), *scales], 8, progress=tick)

    others = [name for name in free if name != "D"] + ["entry"] * entry
    if make_filter(events, plain).exact:
        single = fit(events, plain, free, check=False, progress=tick)
        best = Candidate(single.log_likelihood, single.model)
    else:  # a full fit of one D to photons that switch is slow
        first = start_values(events, plain, free, pooled=True, progress=tick)[0]
        best = improved(plain.with_values(dict(zip(free, first, strict=True))))
    penalty = math.log(max(len(events) - events.n_tracks, 100)) / 2
    for count in range(2, MOST_STATES + 1):
        needed = penalty * (2 * count - 1 + (entry and count == 2))
        model = one_more_state(events, best.model, like, others, {}, needed / 4, progress=tick)
        if model is best.model:
            break
        found = improved(model)
        if found.log_likelihood - best.log_likelihood < needed or not _distinct(found.model):
            break
        best = found
    return best.model


def _distinct(model: Model) -> bool:
    assert isinstance(model.motion, SwitchingMotion)
    D = np.sort(model.motion.D)
    return (D[1:] > _LEAST_RATIO * D[:-1]).all() and model.motion.occupancy.min() > _LEAST_OCCUPANCY
