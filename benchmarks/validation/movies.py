"""Simulated camera movies: localising, its false alarms beside trackpy's, and the fit to pixels."""

import numpy as np
from movie_cases import (
    EMCCD,
    EXPOSED,
    SCALE,
    error_over_sigma,
    located,
    mapped_scmos,
    misses,
    recorded,
)

import photontrack as pt

HEADER = ("What", "Camera", "Photons", "Measured")
SIDE = 256
CAMERAS = {"sCMOS": mapped_scmos(SIDE), "EMCCD": EMCCD}
#: How many movies of 4 molecules and 200 frames are fitted at each brightness.
DIM = {25: 2, 35: 2, 50: 8, 100: 2, 300: 2}


def linked_D(spots):
    fit = pt.fit(pt.link(spots, memory=2), EXPOSED, "D", check=False)
    return fit.estimates["D"], fit.errors["D"]


def found_and_error(errors, count):
    true = np.isfinite(errors[:, 0])
    return f"{true.sum() / count:.1%} found, {1e3 * np.sqrt(np.nanmean(errors**2)):.1f} nm"


def beside_trackpy(run, spots, frames=50):
    """trackpy's threshold on the mass is set by the truth, to make as many false spots as ours."""
    early, count = spots.t < 0.01 * (frames - 0.5), frames * len(np.unique(run.path.track))
    ours = misses(spots.t[early], spots.positions[early], run.path)
    false = np.isnan(ours[:, 0]).sum()
    peer = located(run.movie[:frames]).sort_values("mass", ascending=False)
    theirs = misses(peer["t"], peer[["x", "y"]].to_numpy(), run.path)
    theirs = theirs[np.cumsum(np.isnan(theirs[:, 0])) <= false]
    both = (found_and_error(errors, count) for errors in (ours, theirs))
    return "{} false spots; ours {}; trackpy {}".format(false, *both)


def localised():
    for number, (name, camera) in enumerate(CAMERAS.items()):
        for photons in (100, 300, 1000, 3000):
            run = recorded(photons, frames=200, side=SIDE, camera=camera, seed=[number, photons])
            for label, given in (("Camera estimated", None), ("Camera given", camera)):
                spots = pt.localise(run.movie, **SCALE, camera=given)
                ratio, (D, error) = error_over_sigma(spots, run.path), linked_D(spots)
                yield label, name, photons, f"error/sigma {ratio:.3f}, D {D:.4f} ± {error:.4f}"
            yield "Beside trackpy", name, photons, beside_trackpy(run, spots)


def dim():
    for photons, movies in DIM.items():
        direct, linked, whole, seen = [], [], 0, 0
        for seed in range(movies):
            run = recorded(photons, frames=200, camera=None, seed=[photons, seed])
            found = pt.find_in_movie(run.movie, EXPOSED, **SCALE, camera=pt.Camera())
            direct.append((found.estimates["D"], found.errors["D"]))
            whole += len(found) == 4 and found.table["n_events"].min() >= 190
            try:
                spots = pt.localise(run.movie, **SCALE, camera=pt.Camera())
                seen += np.isfinite(misses(spots.t, spots.positions, run.path)[:, 0]).sum()
                linked.append(linked_D(spots))
            except pt.PhotonTrackError:
                continue
        text = f"{mean(direct)}; all four followed throughout in {whole} of {movies}"
        yield "Fit to the pixels", "counting", photons, text
        text = f"{mean(linked)} from {len(linked)} of {movies}; {seen / 800 / movies:.0%} found"
        yield "Localised and linked", "counting", photons, text


def mean(estimates):
    if not estimates:
        return "no D"
    values, errors = np.array(estimates).T
    return f"D {values.mean():.4f} ± {np.linalg.norm(errors) / len(errors):.4f}"


def run():
    for part in (localised, dim):
        for row in part():
            yield tuple(map(str, row))
