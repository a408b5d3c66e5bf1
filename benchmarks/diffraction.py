"""The grid filter beside the `particles` library, at the paper's settings, and how it scales."""

import os
import shutil
import subprocess
import tempfile
import timeit
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numba
import numpy as np
import particles
from harness import best_times, growth, in_new_process
from particles import distributions
from particles.state_space_models import Bootstrap, StateSpaceModel
from reference_cases import CASES, events_of, model_of

import photontrack as pt
from photontrack.analysis.planning.paper import AIRY
from photontrack.filters.tables import density_at, psf_table


@numba.njit
def log_psf(table, offsets):
    """Our own table, compiled, so that the peer is not held back by its PSF."""
    out = np.empty(len(offsets))
    for i in range(len(out)):
        out[i] = np.log(abs(density_at(table, 0, offsets[i, 0], offsets[i, 1])))
    return out


def stock_normal(mean, variance):
    return distributions.MvNormal(loc=mean, cov=variance * np.eye(2))


class TunedNormal(distributions.ProbDist):
    """Spares the peer a factorisation at every photon, and NumPy's old generator."""

    dim, rng = 2, np.random.default_rng(1)

    def __init__(self, mean, variance):
        self.mean, self.sd = mean, np.sqrt(variance)

    def rvs(self, size):
        return self.mean + self.sd * self.rng.standard_normal((size, 2))


class Spot(distributions.ProbDist):
    def __init__(self, table, positions):
        self.table, self.positions = table, positions

    def logpdf(self, photon):
        return log_psf(self.table, photon - self.positions)


class Molecule(StateSpaceModel):
    def __init__(self, events, model, normal):
        self.motion, self.table, self.normal = model.motion, psf_table(model), normal
        self.phi = np.exp(self.motion.F * np.diff(events.t, prepend=0.0))
        self.Q = self.motion.D * (self.phi**2 - 1) / self.motion.F

    def PX0(self):
        phi = self.phi[0]
        return self.normal(phi * np.array(self.motion.x0), phi**2 * self.motion.P0 + self.Q[0])

    def PX(self, t, xp):
        return self.normal(self.phi[t] * xp, self.Q[t])

    def PY(self, t, xp, x):
        return Spot(self.table, x)


def peer_likelihood(events, model, normal=stock_normal):
    chain = Bootstrap(ssm=Molecule(events, model, normal), data=events.positions)
    run = particles.SMC(fk=chain, N=1000, collect="off")
    run.run()
    return run.logLt


def against_particles(file, label, goal):
    case = next(case for case in CASES["photon_lists"] if case["file"] == file)
    events, model = events_of(case), model_of(case)
    for what, normal, target in (
        (f"{label} log-likelihood, against `particles`", stock_normal, ""),
        ("The same, with the peer's normal sampler tuned", TunedNormal, goal),
    ):
        # Ours runs ten times in a turn, as in a fit, so that neither pays for the other's cache.
        times = best_times(
            lambda: [pt.log_likelihood(events, model) for _ in range(10)],
            partial(peer_likelihood, events, model, normal),
            12,
        )
        ours, theirs = 1e6 * np.divide(times, (10, 1)) / len(events)
        yield what, f"{theirs / ours:.0f}× ({ours:.1f} against {theirs:.0f} µs a photon)", target
    # The reference is given to three decimals, and is itself good to 0.002.
    error = max(abs(pt.log_likelihood(events, model) - case["log_likelihood"]), 0.002)
    misses = [peer_likelihood(events, model) - case["log_likelihood"] for _ in range(20)]
    rms = np.sqrt(np.mean(np.square(misses)))
    yield "Its accuracy", f"{rms / error:.0f}× (within {error:.3f}, against {rms:.2f} rms)", "≥ 20×"


def interactive():
    lists = [pt.simulate(AIRY, count=500, seed=seed).events for seed in range(21)]
    times = [timeit.timeit(lambda e=events: pt.fit(e, AIRY, "D,F"), number=1) for events in lists]
    yield "Airy fit of D and F to 500 photons, median of 21", f"{np.median(times):.3f} s", "0.2 s"
    times = timeit.repeat(lambda: pt.fisher(AIRY, "D,F", count=500, precision=0.03), number=1)
    yield "Their bound, to 3%", f"{np.median(times):.2f} s", "1 s"


def fit_time(events, model, free, repeats=3):
    return min(timeit.repeat(lambda: pt.fit(events, model, free), number=1, repeat=repeats))


ROOT = Path(__file__).resolve().parents[1]
STAR = ROOT.parent / "shared/data/optics/moving_star_photons.csv"


def star():
    if STAR.is_file():
        rows = np.loadtxt(STAR, delimiter=",", skiprows=1, usecols=(0, 1, 2)) * (1, 0.01, 0.01)
        model = pt.Model(psf=pt.Airy(), detector=pt.Detector((-2.5, 2.5, -2.5, 2.5)))
        whole, thinned = (
            fit_time(pt.Events(part[:, 0], part[:, 1:], start=0.0), model, "D,rate,background", 2)
            for part in (rows, rows[::20])
        )
        yield (
            "Real star: every 20th photon, against all",
            f"{thinned:.2f} against {whole:.2f} s",
            "no slower",
        )


RELEASE = "91103fe"
PLAIN = """
import photontrack as pt
model, free = pt.Model(pt.Motion(D=1.0), pt.Airy(), rate=5000.0), "D"
events = pt.simulate(model, count=500, seed=1).events
"""
IN_FIELD = """
import photontrack as pt
detector = pt.Detector((-2, 2, -2, 2), background={background})
model = pt.Model(pt.Motion(1.0, F={F}), pt.Airy(), {rate}, detector)
events, free = pt.simulate(model, duration={duration}, seed={seed}).events, "D,rate,background"
free += ",psf" * ({psf} and "psf_scale" in model.parameters)
pt.fit(events, model, free), pt.fit(events, model, free)
"""
FIT = "pt.fit(events, model, free)"
# What it is; the set-up; what is timed; whether the cache is emptied first; and the target.
FITS = (
    ("First Airy fit with an empty cache", PLAIN, FIT, True, "≥ 3×"),
    ("In the next process, from the import on", "", PLAIN + FIT, False, ""),
    (
        f"2,060 photons: D, rate, background and PSF; {RELEASE} fits no PSF",
        IN_FIELD.format(background=50.0, F=0.0, rate=2e4, duration=0.1, seed=1, psf=True),
        FIT,
        False,
        "≥ 4×",
    ),
    (
        "8,873 photons, 8 in 9 from background",
        IN_FIELD.format(background=2500.0, F=-10.0, rate=5e3, duration=0.2, seed=6, psf=False),
        FIT,
        False,
        "≥ 5×",
    ),
)


def against_release():
    """The best of three turns with an earlier commit, which git must have."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "src"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)

        def timed(root, setup, statement, afresh):
            cache = Path(folder, "ours" if root == ROOT else "theirs")
            if afresh and cache.exists():
                shutil.rmtree(cache)
            places = {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": str(Path(root, "src"))}
            with patch.dict(os.environ, places):
                return in_new_process(setup, statement)[0]

        for what, *job, goal in FITS:
            times = [[timed(root, *job) for root in (ROOT, folder)] for _ in range(3)]
            ours, theirs = np.min(times, axis=0)
            yield what, f"{theirs / ours:.1f}× ({ours:.3g} against {theirs:.3g} s)", goal


LONG = """
import photontrack as pt
model = pt.Model(pt.Motion(D=1.0), pt.Airy(), rate=5000.0)
pt.fit(pt.simulate(model, count=500, seed=1).events, model, "D").path
events = pt.simulate(model, count={}, seed=1).events
"""


def scaling():
    work = 'pt.fit(events, model, "D").path'
    time, memory = growth(*((LONG.format(count), work) for count in (10_000, 100_000)))
    yield "100,000 Airy photons fitted and smoothed", memory, "< 1 GB"
    yield "Their time, against 10,000", time, "≤ 12×"


def run():
    return [
        *against_particles("airy_confined.csv", "Airy", "≥ 50×"),
        *against_particles("born_wolf_confined.csv", "Born–Wolf", "≥ 25×"),
        *interactive(),
        *star(),
        *against_release(),
        *scaling(),
    ]
