"""What hot pixels, blinking, uneven background, dead time and afterpulses do to D and the rate."""

import dataclasses
from functools import cache

import numpy as np

import photontrack as pt

HEADER = ("Flaw", "Model", "D", "Covered", "Rate (1000/s)", "Warned", "Failed")
CODES = {"hot-pixels", "blinking", "uneven-background"}
DETECTOR = pt.Detector((-2, 2, -2, 2), background=50.0, pixel_size=0.1)
MODEL = pt.Model(pt.Motion(D=1.0), pt.Airy(), 20_000.0, DETECTOR)
FREE, MANY, FEW = ("D", "rate", "background"), range(40), range(10)


def recording(model, seed, duration=0.1):
    return pt.simulate(model, duration=duration, seed=seed).events


def fitted(events, model=MODEL, free=FREE):
    try:
        return pt.fit(events, model, free)
    except pt.PhotonTrackError:
        return None


def with_more(events, t, positions):
    t, positions = np.append(events.t, t), np.vstack([events.positions, positions])
    order = [row for row in np.argsort(t) if t[row] <= events.stop]
    return pt.Events(t[order], positions[order], start=0.0, stop=events.stop)


def hot(seed, place):
    rng = np.random.default_rng([seed, 1])
    t = rng.uniform(0, 0.1, rng.poisson(2000))
    return with_more(recording(MODEL, seed), t, np.tile(place, (len(t), 1)))


def without_hot(events):
    events, detector = pt.find_hot_pixels(events).leave_out(events, DETECTOR)
    return fitted(events, MODEL.replace(detector=detector))


def afterpulsed(seed, chance, delay=1e-7):
    events, rng = recording(MODEL, seed), np.random.default_rng([seed, 1])
    rows = np.flatnonzero(rng.random(len(events)) < chance)
    return with_more(
        events, events.t[rows] + rng.exponential(delay, len(rows)), events.positions[rows]
    )


def deadened(seed, dead_time, each_pixel):
    events, ready, kept = recording(MODEL, seed), {}, []
    for row, (t, place) in enumerate(zip(events.t, map(tuple, events.positions), strict=True)):
        if t >= ready.get(key := place if each_pixel else None, 0.0):
            ready[key] = t + dead_time
            kept.append(row)
    return events.select(kept)


@cache
def flawless(seed):
    return fitted(recording(MODEL, seed))


def row(flaw, how, fits, *, paired=False):
    """If `paired`, D is over that of the same photons without the flaw, which is far less noisy."""
    everything = list(fits)
    fits = {seed: fit for seed, fit in enumerate(everything) if fit is not None}
    if len(fits) < 2:
        return flaw, how, "", "", "", "", f"{len(everything) - len(fits)} of {len(everything)}"
    D, rate = (np.array([fit.estimates[name] for fit in fits.values()]) for name in ("D", "rate"))
    covered = np.count_nonzero(abs(D - 1) < [1.96 * fit.errors["D"] for fit in fits.values()])
    if paired:
        D = D / [flawless(seed).estimates["D"] for seed in fits]
    warned = sum(any(warning.code in CODES for warning in fit.warnings) for fit in fits.values())
    return (
        flaw,
        how,
        f"{'×' * paired}{D.mean():.3f} ± {D.std(ddof=1) / len(D) ** 0.5:.3f}",
        f"{covered} of {len(fits)}",
        f"{rate.mean() / 1000:.1f}",
        f"{warned} of {len(fits)}",
        f"{len(everything) - len(fits)}",
    )


def hot_pixels():
    yield row("None", "", map(flawless, MANY))
    flaw, place = "Hot pixel under the molecule", (0.05, 0.05)
    yield row(flaw, "left out", (without_hot(hot(seed, place)) for seed in MANY), paired=True)
    yield row(flaw, "ignored", (fitted(hot(seed, place)) for seed in FEW), paired=True)


def blinking():
    for k, seeds in ((100.0, MANY), (2000.0, FEW)):
        flaw, truth = f"Blinking, {1000 / k:g} ms dark", MODEL.replace(rate=pt.Blinking(2e4, k, k))
        lists = [recording(truth, seed, 0.2) for seed in seeds]
        yield row(flaw, "Blinking", (fitted(e, truth, (*FREE, "blinking")) for e in lists))
        yield row(flaw, "constant rate", map(fitted, lists[: len(FEW)]))


def uneven_background():
    x = np.linspace(-2, 2, 40)
    glow = 0.1 + np.exp(-((x - 0.4) ** 2 + x[:, None] ** 2) / (2 * 0.5**2))
    uneven = dataclasses.replace(DETECTOR, background=1000.0, background_map=glow)
    truth = MODEL.replace(detector=uneven)
    for how, model in (("its map", truth), ("even", MODEL)):
        yield row("Uneven background", how, (fitted(recording(truth, s), model) for s in FEW))


def electronics():
    for dead_time, each in ((1e-6, True), (1e-5, True), (1e-5, False)):
        flaw = f"Dead time of {1e6 * dead_time:g} µs, {'each pixel' if each else 'whole detector'}"
        yield row(flaw, "ignored", (fitted(deadened(s, dead_time, each)) for s in FEW), paired=True)
    for chance in (0.01, 0.05):
        fits = (fitted(afterpulsed(seed, chance)) for seed in FEW)
        yield row(f"Afterpulses, {100 * chance:g}%", "ignored", fits, paired=True)


def run():
    for part in (hot_pixels, blinking, uneven_background, electronics):
        yield from part()
