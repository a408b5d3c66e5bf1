"""The filter for a switching motion under a Gaussian PSF: a sum of Kalman filters.

The exact likelihood sums over all that the state may have done along the whole track. This filter
keeps apart what it did in the gaps before and after each row (`histories`), and merges what came
earlier (`kernels`). With equal `D`s it is the plain Kalman filter.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import ndtr, ndtri

from photontrack._types import Array
from photontrack._work import thread_map
from photontrack.data import Events, Path
from photontrack.filters.base import PathKind, Terms, Totals
from photontrack.filters.lanes import BLOCK
from photontrack.filters.switching import kernels
from photontrack.filters.switching.base import StateFilter, motion_of
from photontrack.filters.switching.histories import WEIGHT, A, exposed_shares
from photontrack.filters.switching.kernels import Law, Rows
from photontrack.filters.switching.law import Schedule, law_of, padded, schedule_of
from photontrack.model import Model
from photontrack.model.motions.switching import SwitchingMotion

_STRETCH = 4096  # rows between two chances to cancel, and on one tape


class SwitchingTracks(StateFilter):
    """For `SwitchingMotion` under a Gaussian PSF, with row-wise errors and motion blur."""

    name = "switching"

    @classmethod
    def objection(cls, events: Events, model: Model) -> str | None:
        motion, covariance = model.motion, model.psf.gaussian_covariance(events.ndim)
        if not isinstance(motion, SwitchingMotion):
            return "it needs a SwitchingMotion"
        if covariance is None or np.triu(covariance, 1).any():
            return "it needs a Gaussian PSF with uncorrelated errors"
        if model.detector.field or model.detector.pixel_size:
            return "it cannot model a field, background or pixels"
        if motion.depth is not None and events.ndim == 3:
            return "it takes a depth only for 2-D tracks"
        return None if motion.ndim == events.ndim else "it needs all axes to be observed"

    @cached_property
    def _schedule(self) -> Schedule:
        return schedule_of(self.events, self.model)

    def _law(self, model: Model, free: Sequence[str] = ()) -> Law:
        darks, waits, *_ = self._schedule
        return law_of(model, tuple(free), darks, waits, self.events.sigma is None)

    def _rows(self, law: Law, rows: Array) -> Rows:
        events, (*_, places, leads) = self.events, self._schedule
        positions = events.positions[rows]
        own = 0.0 if events.sigma is None else events.sigma[rows].reshape(len(rows), -1) ** 2
        variances = np.zeros_like(positions) + law.noise[0] + own
        return Rows(positions, variances, places[rows], leads[rows])

    def _jobs(self, tracks: Array) -> list[slice]:
        """Runs of whole tracks, of about a stretch each. They do not depend on the threads."""
        reached = np.cumsum(np.diff(self.events.offsets)[tracks]) // _STRETCH
        cuts = [0, *(np.flatnonzero(np.diff(reached)) + 1).tolist(), len(tracks)]
        return [slice(*pair) for pair in pairwise(cuts)]

    def _stretches(self, tracks: Array) -> Iterator[tuple[Array, Array]]:
        """The rows of these tracks, a stretch at a time, and each one's place in `tracks`."""
        firsts = self.events.offsets[tracks]
        lengths = self.events.offsets[tracks + 1] - firsts
        before, total = np.cumsum(lengths) - lengths, int(lengths.sum())
        for first in range(0, total, 2 * _STRETCH):
            self.progress(first / total, "Filtering")
            counted = np.arange(first, min(first + 2 * _STRETCH, total))
            owners = np.searchsorted(before, counted, "right") - 1
            yield (firsts - before)[owners] + counted, owners

    def _scored(self, law: Law, tracks: Array) -> Iterator[tuple[Array, Array]]:
        """The (rows, layers) terms of each stretch, and its rows' places in `tracks`."""
        belief = np.zeros_like(law.first)
        for rows, owners in self._stretches(tracks):
            terms = np.empty((len(rows), len(belief)))
            kernels.forward(self._rows(law, rows), law, belief, terms, np.empty((0, *belief.shape)))
            yield terms, owners

    def terms(self, model: Model, track: int, free: Sequence[str]) -> Terms:
        parts = self._scored(self._law(model, free), np.array([track]))
        terms = np.concatenate([np.empty((0, 1 + len(free))), *(part for part, _ in parts)])
        return Terms(terms[:, 0], terms[:, 1:])

    def filter_totals(self, free: Sequence[str], values: Array, tracks: Array) -> Totals:
        count, size = values.shape
        sums, information = np.zeros((count, 1 + size)), np.zeros((count, size, size))

        def work(job: tuple[Law, Array]) -> None:
            law, which = job
            for terms, owners in self._scored(law, tracks[which]):
                heads = np.flatnonzero(np.diff(owners, prepend=-1))
                scores, at = terms[:, 1:], which[owners[heads]]
                with np.errstate(invalid="ignore", over="ignore"):
                    sums[at] += np.add.reduceat(terms, heads)
                    for k in range(size):
                        information[at, k] += np.add.reduceat(scores * scores[:, k, None], heads)

        # After an unknown start, a track of one row adds nothing.
        lengths = np.diff(self.events.offsets)[tracks]
        useful = np.flatnonzero(lengths > (motion_of(self.model).x0 is None))
        changes = np.flatnonzero(np.diff(values[useful], axis=0).any(axis=1)) + 1
        for alike in np.split(useful, changes) if len(useful) else ():
            model = self.model.with_values(dict(zip(free, values[alike[0]], strict=True)))
            law = self._law(model, free)
            thread_map(work, [(law, alike[job]) for job in self._jobs(tracks[alike])])
        return Totals(
            np.nan_to_num(sums[:, 0], nan=-np.inf, neginf=-np.inf), sums[:, 1:], information
        )

    def _in_hindsight(self, *, smooth: bool) -> tuple[Array, Array]:
        """The states' probabilities and the positions' moments: filtered, or smoothed."""
        events, motion = self.events, motion_of(self.model)
        law = self._law(self.model)
        darks = np.array(self._schedule.darks)
        shares = exposed_shares(motion, self.model.detector.exposure, darks)
        shares = shares[:, padded(motion.n_states)[0]]
        states = np.empty((len(events), motion.n_states))
        moments = np.empty((len(events), 2, events.ndim))
        lasts = np.append(self._schedule.leads[1:] >= 0, True) | (not smooth)

        def work(job: slice) -> None:
            # A long track is filtered twice, so that only one stretch is on tape at a time.
            stretches, beliefs = (
                [rows for rows, _ in self._stretches(tracks[job])],
                [law.first.copy()],
            )
            for rows in stretches[:-1]:
                self.progress(rows[0] / len(events), "Filtering")
                beliefs.append(beliefs[-1].copy())
                _taped(law, self._rows(law, rows), beliefs[-1])
            later = np.zeros_like(law.first[0])
            for rows, belief in zip(stretches[::-1], beliefs[::-1], strict=False):
                self.progress(1 - rows[0] / len(events), "Smoothing")
                data, chances = self._rows(law, rows), np.empty((len(rows), later.shape[1]))
                tape, span = _taped(law, data, belief), slice(rows[0], rows[-1] + 1)
                found = later, chances, moments[span]
                kernels.backward(data, law, tape, lasts[span], *found)
                states[span] = np.einsum("nc,ncs->ns", chances, _between(shares, data.places))

        tracks = np.arange(events.n_tracks)
        thread_map(work, self._jobs(tracks))
        np.maximum(states, 0.0, out=states)
        return states / states.sum(axis=1, keepdims=True), moments

    @cached_property
    def _smoothed(self) -> tuple[Array, Array]:
        return self._in_hindsight(smooth=True)

    def state_probabilities(self) -> Array:
        return self._smoothed[0]

    def _predictions(self) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Rows, and the weights, means and variances of the Gaussians that predict each one.

        They are (rows, ndim, blocks, old, new), as far as they differ along those axes.
        """
        law = self._law(self.model)
        belief, ndim = law.first.copy(), self.events.ndim
        for stretch, _ in self._stretches(np.arange(self.events.n_tracks)):
            for rows in np.array_split(stretch, -(-len(stretch) // 512)):
                data = self._rows(law, rows)
                old = _taped(law, data, belief)[:, 0][:, :, law.olds, None]
                new = _between(law.table[:, 0], data.places).reshape(len(rows), 5, -1, 1, BLOCK)
                weights, variances = old[:, :1] * new[:, [WEIGHT]], old[:, 1 + ndim :] + new[:, [A]]
                yield rows, weights, old[:, 1 : 1 + ndim], variances

    def _blind(self) -> Array:
        """The rows that nothing predicts."""
        return (self._schedule.leads >= 0) & (motion_of(self.model).x0 is None)

    def path(self, kind: PathKind) -> Path:
        events = self.events
        if kind == "predicted":
            means, variances = np.empty((2, *events.positions.shape))
            for rows, weight, mean, variance in self._predictions():
                means[rows] = (weight * mean).sum(axis=(2, 3, 4))
                offset = mean - means[rows][..., None, None, None]
                variances[rows] = (weight * (variance + offset**2)).sum(axis=(2, 3, 4))
            blind = self._blind()
            means[blind], variances[blind] = events.positions[blind], np.inf
        else:
            found = self._smoothed if kind == "smoothed" else self._in_hindsight(smooth=False)
            means, variances = found[1].swapaxes(0, 1)
        covariance = np.zeros((*means.shape, events.ndim))
        np.maximum(variances, 0.0, out=np.einsum("nii->ni", covariance))
        return Path(events.t, means, covariance, events.track)

    def residuals(self) -> Array:
        """The normal score of each row's rank in its prediction, which is a sum of Gaussians."""
        law, below = self._law(self.model), np.empty(self.events.positions.shape)
        for rows, weight, mean, variance in self._predictions():
            y, noise = (part[..., None, None, None] for part in self._rows(law, rows)[:2])
            z = (y - mean) / np.sqrt(np.maximum(variance + noise, 1e-60))
            below[rows] = (weight * ndtr(z)).sum(axis=(2, 3, 4))
        below[self._blind()] = np.nan
        return ndtri(np.clip(below, 1e-15, 1 - 1e-15))


def _taped(law: Law, data: Rows, belief: Array) -> Array:
    """The belief before each row. `belief` is advanced past them."""
    tape = np.empty((len(data.places), *belief.shape))
    kernels.forward(data, law, belief, np.empty((len(tape), 1)), tape)
    return tape


def _between(table: Array, places: Array) -> Array:
    low = places.astype(int)
    below, above = table[low], table[np.minimum(low + 1, len(table) - 1)]
    return below + (places - low)[:, None, None] * (above - below)
