"""Simulated camera movies, and how what was found in them compares with their truth."""

import numpy as np
from scipy.spatial import KDTree

import photontrack as pt

SCALE = {"pixel_size": 0.1, "frame_time": 0.01}
#: Tracks, or pixels, from a shutter that is open throughout.
EXPOSED = pt.Model(detector=pt.Detector(exposure=0.01))
SCMOS = pt.Camera(gain=2.2, offset=100, read_noise=1.6)
EMCCD = pt.Camera(gain=30.0, offset=500, read_noise=0.3, excess_noise=2.0)
#: Starts well inside the `cell`.
IN_CELL = [(2.3, 2.3), (2.3, 4.1), (4.1, 2.3), (4.1, 4.1)]


def mapped_scmos(side, seed=0):
    """A chip whose pixels differ, with the long tail of noisy ones that real chips have."""
    rng = np.random.default_rng(seed)
    gain, offset = rng.normal(2.2, 0.1, (side, side)), rng.normal(100, 3, (side, side))
    return pt.Camera(gain, offset, rng.lognormal(np.log(1.4), 0.45, (side, side)))


def recorded(photons, *, frames=50, side=64, D=0.1, psf=None, motion=None, **options):
    """Four molecules in each 64 × 64 pixels, exposed throughout. The PSF's sd is 1.1 pixels."""
    model = EXPOSED.replace(
        motion=motion or pt.Motion(D=D), psf=psf or pt.Gaussian(0.11), rate=100.0 * photons
    )
    usual = {"molecules": (side // 32) ** 2, "background": 8, "camera": SCMOS, "seed": 1}
    return pt.simulate_movie(model, (frames, side, side), **SCALE, **(usual | options))


def misses(t, positions, path, reach=0.25):
    """Each position less the true one that it is nearest to. NaN marks a false spot."""
    apart = 1e3 / SCALE["frame_time"]
    truth = KDTree(np.column_stack([path.positions[:, :2], apart * path.t]))
    distance, nearest = truth.query(np.column_stack([positions, apart * np.asarray(t)]))
    order = np.argsort(distance)
    first = order[np.unique(nearest[order], return_index=True)[1]]
    true = first[distance[first] < reach]
    found = np.full((len(distance), 2), np.nan)
    found[true] = positions[true] - path.positions[nearest[true], :2]
    return found


def error_over_sigma(spots, path):
    """The true spots' root mean square error, over their root mean square `sigma`."""
    errors = misses(spots.t, spots.positions, path)
    true = ~np.isnan(errors[:, 0])
    return float(np.sqrt(np.mean(errors[true] ** 2) / np.mean(spots.sigma[true] ** 2)))


def codes(notes):
    return {note.code for note in notes if isinstance(note, pt.Caution)}


def coming_and_going(photons, *, molecules, life, frames=100, side=64, D=0.1, seed=1):
    """Photon counts of molecules that appear anywhere, and bleach after about `life` frames."""
    rng = np.random.default_rng(seed)
    movie = rng.poisson(8, (frames, side, side))
    for number in range(molecules):
        first, start = rng.integers(frames - 4), rng.uniform(0.4, 0.1 * side - 0.5, (1, 2))
        count = int(min(1 + rng.exponential(life), frames - first))
        alone = {"molecules": start, "background": 0, "camera": None, "seed": [seed, number]}
        light = photons * rng.lognormal(0, 0.25)
        movie[first : first + count] += recorded(light, frames=count, side=side, D=D, **alone).movie
    return movie


def cell(frames, seed=0):
    """The photons of a round cell with a sharp outline, which fades, on 64 × 64 pixels."""
    glow = 30 / (1 + np.exp((np.hypot(*(np.indices((64, 64)) - 32)) - 26) / 2))
    return np.random.default_rng(seed).poisson(
        glow * np.exp(-np.arange(frames) / 80)[:, None, None]
    )


def located(movie, minmass=0.0):
    """trackpy's spots in µm and s, at the diameter that suits a PSF with an sd of 1.1 pixels."""
    import trackpy

    trackpy.quiet()
    with np.errstate(all="ignore"):
        found = trackpy.batch(movie, 7, minmass=minmass, processes=1, engine="numba")
    return found.assign(t=0.01 * found["frame"], x=0.1 * found["x"], y=0.1 * found["y"])
