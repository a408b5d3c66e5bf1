"""Simulated fields with several molecules."""

import numpy as np

import photontrack as pt


def scene(motions, rates, psf, *, size, background, duration, seed):
    """The photons, each one's molecule (−1 for background), and the molecules' paths."""
    detector = pt.Detector(field=(0, size, 0, size))
    runs = [
        pt.simulate(pt.Model(motion, psf, rate, detector), duration=duration, seed=[seed, i])
        for i, (motion, rate) in enumerate(zip(motions, rates, strict=True))
    ]
    rng = np.random.default_rng(seed)
    count = rng.poisson(background * size**2 * duration)
    t = np.concatenate([rng.uniform(0, duration, count), *(run.events.t for run in runs)])
    places = [rng.uniform(0, size, (count, 2)), *(run.events.positions for run in runs)]
    source = np.repeat(np.arange(-1, len(runs)), [len(part) for part in places])
    events = pt.Events(t, np.concatenate(places), start=0.0, stop=duration)
    return events, source[events.rows], [run.path for run in runs]


def ten_molecules(seed):
    """Starts 3 µm apart in a 20 µm field. Returns the photons, their sources and each `D`."""
    D = np.geomspace(0.1, 2.0, 10)
    motions = [pt.Motion(D[i], x0=(5.5 + 3 * (i % 4), 7 + 3 * (i // 4))) for i in range(10)]
    options = {"size": 20, "background": 100, "duration": 0.1, "seed": seed}
    return *scene(motions, [20_000.0] * 10, pt.Airy(1.4, 0.52), **options)[:2], D


def true_molecules(found, source):
    """The commonest source of the photons of each molecule that was found."""
    return [
        np.bincount(source[found.assignment == number] + 1).argmax() - 1
        for number in found.fits.table["track"]
    ]
