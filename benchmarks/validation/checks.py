"""How often fits warn, rightly and wrongly; and plans."""

import numpy as np
from pooled import pool

import photontrack as pt
from photontrack._work import thread_map
from photontrack.analysis.planning.paper import AIRY, BORN_WOLF, GAUSSIAN, RATE
from photontrack.inference.checks.misfits import misfits

LISTS = 200
FIELD = (-2, 2, -2, 2)
FREE = pt.Model(rate=RATE)
CAMERA = pt.Model(pt.Motion(0.4), pt.Gaussian(0.03), detector=pt.Detector(exposure=0.04))


def noisy(psf):
    """30% of the photons are background."""
    return pt.Model(psf=psf, rate=RATE, detector=pt.Detector(FIELD, RATE * 3 / 7 / 16))


def photons(model, count=500):
    return lambda seed: pt.simulate(model, count=count, seed=seed).events


def tracks(seed):
    return pool([CAMERA] * 50, seed, times=0.04 * np.arange(20))


RIGHT = {
    "Gaussian, 500 photons": (photons(GAUSSIAN), GAUSSIAN, "D,F"),
    "Gaussian, 20,000 photons": (photons(FREE, 20_000), FREE, "D,sigma,rate"),
    "50 camera tracks of 20": (tracks, CAMERA, "D,sigma"),
    "Airy, 500 photons": (photons(AIRY), AIRY, "D,F"),
    "Born–Wolf, 500 photons": (photons(BORN_WOLF), BORN_WOLF, "D,F"),
    "Airy with background": (photons(noisy(pt.Airy())), noisy(pt.Airy()), "D,rate,background"),
}
WRONG = {
    "Gaussian fit to 500 Airy photons": (photons(FREE.replace(psf=pt.Airy())), FREE, "D,sigma"),
    "Gaussian fit that ignores 30% background": (photons(noisy(FREE.psf)), pt.Model(), "D,sigma"),
    "Airy fit that ignores 30% background": (
        photons(noisy(pt.Airy())),
        pt.Model(psf=pt.Airy()),
        "D",
    ),
}


def share_warned(draw, model, free):
    def warned(seed):
        return bool(misfits(pt.fit(draw(seed), model, free, check=False)))

    return f"{np.mean(thread_map(warned, range(LISTS))):.1%}"


def plans():
    for label, model, free, repeats in (
        ("Gaussian, `sigma` free", FREE, "D,sigma", 1000),
        ("Airy", FREE.replace(psf=pt.Airy()), "D", 500),
    ):
        count = pt.plan(model, free, precision=0.1).count
        study = pt.study(model, free, count=count, repeats=repeats, intervals="normal")
        spread, error = study.table.loc["D", ["spread", "spread_error"]]
        what = f"Spread of `D` at the {count:,} photons planned for 10%: {label}"
        yield what, f"{spread:.1%} ± {error:.1%}", "9 to 11%"


def run():
    for label, case in RIGHT.items():
        yield f"False warnings: {label}", share_warned(*case), "≤ 5%"
    for label, case in WRONG.items():
        yield f"Warnings: {label}", share_warned(*case), "≥ 95%"
    yield from plans()
