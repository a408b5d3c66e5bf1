"""`D` under objectives that are not ideal: with the PSF fixed, fitted, and measured on beads.

The photons are drawn by `tests/optics_cases.py`, and not by the PSFs that are being tested. Rows
share their seeds, and so their paths: the rows' differences are surer than their errors suggest.
"""

from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import tifffile
from optics_cases import FLAWS, IDEAL, from_plane, in_depth, photons, pupil_stack, recorded

import photontrack as pt
from photontrack._work import thread_map
from photontrack.filters import make_filter, particle

BEAD = Path(__file__).resolve().parents[3] / "shared" / "data" / "optics" / "bead_psf_stack.tif"
LISTS = {1.0: 40, 0.05: 60}  # by the true D
BEAD_LISTS, DEEP_LISTS, SCORED_LISTS = 48, 14, 150
PIXEL, Z_STEP, BEAD_LIGHT = 0.065, 0.1, 3e5


def mean_of(values):
    return f"{np.mean(values):.3f} ± {np.std(values, ddof=1) / np.sqrt(len(values)):.3f}"


def covers(fit, truth):
    """Whether the 95% profile interval of `D` holds the truth. It surely does within one error."""
    if abs(np.log(truth / fit.estimates["D"])) < fit.errors["D"] / fit.estimates["D"]:
        return True
    return fit.profile("D", [truth])[1][0] > -1.92


def warns(fit):
    return any(warning.code == "psf-misfit" for warning in fit.warnings)


def fixed_and_free(flaw, D, seed):
    events = photons(FLAWS[flaw], seed, D)
    fixed, free = pt.fit(events, IDEAL, "D"), pt.fit(events, IDEAL, "D,psf", check=False)
    blamed = "confine" in " ".join(fixed.warnings)
    return fixed.estimates["D"] / D, warns(fixed), blamed, free.estimates["D"] / D, covers(free, D)


def flaws():
    for D, count in LISTS.items():
        for flaw in FLAWS:
            rows = thread_map(partial(fixed_and_free, flaw, D), range(count))
            fixed, warned, blamed, free, covered = np.transpose(rows)
            what = f"{flaw}, D = {D:g}, {count} recordings"
            yield (
                f"{what}, PSF fixed: mean D over the truth; warn of the PSF; of confinement",
                f"{mean_of(fixed)}; {warned.mean():.0%}; {blamed.mean():.0%}",
                "at most 5% warn" if flaw == "Ideal" else "90% warn of the PSF",
            )
            yield (
                f"{what}, PSF free: mean D over the truth; spread; 95% intervals that cover",
                f"{mean_of(free)}; {free.std(ddof=1):.3f}; {covered.mean():.0%}",
                "0.93 to 1.07; 90% cover",
            )
            if flaw == "Ideal":
                yield f"{what}: spread, free over fixed", f"{free.std() / fixed.std():.2f}", "1.15"


def real_bead():
    if not BEAD.exists():
        return
    plane = tifffile.imread(BEAD)[12] - 244.0
    recordings = [photons(from_plane(plane, 0.13), seed) for seed in range(BEAD_LISTS)]
    airy, measured = pt.Airy(0.85, 0.52), pt.MeasuredPSF.from_stack(BEAD, 0.13, 0.3)
    for label, psf, free, count in (
        ("ideal Airy", airy, "D", 10),
        ("Airy with its shape free", airy, "D,psf", BEAD_LISTS),
        ("`MeasuredPSF.from_stack`", measured, "D", BEAD_LISTS),
        # The photons carry the blur of the camera's pixels, which `from_stack` takes out.
        ("the very pixels drawn from", pt.MeasuredPSF(plane[1:, 1:], 0.13), "D", BEAD_LISTS),
    ):
        model, wrong = IDEAL.replace(psf=psf), count < BEAD_LISTS
        fit = partial(pt.fit, model=model, free=f"{free},rate,background", check=wrong)
        fits = thread_map(fit, recordings[:count])
        share = np.mean([warns(each) if wrong else covers(each, 1.0) for each in fits])
        yield (
            f"A real bead's photons, D = 1, {count} recordings, {label}: mean D; "
            + ("warn of the PSF" if wrong else "95% intervals that cover"),
            f"{mean_of([each.estimates['D'] for each in fits])}; {share:.0%}",
            "" if wrong else "0.9 to 1.1",
        )


@cache
def measured(astigmatism):
    """From a camera's noisy stack of one bead, 1 µm to either side of the focus."""
    stack = pupil_stack(Z_STEP * np.arange(-10, 11), astigmatism=astigmatism, fine=2)
    return pt.MeasuredPSF.from_stack(recorded(stack, BEAD_LIGHT), PIXEL, Z_STEP)


def bounds():
    for z in (0.0, 0.25, 0.6):
        ours, exact = (
            pt.fisher(IDEAL.replace(psf=psf), "D", count=2000, precision=0.005, seed=1)
            for psf in (measured(0.0).at_z(z), pt.BornWolf(z0=z))
        )
        error = np.hypot(*(each.sd_error["D"] / each.sd["D"] for each in (ours, exact)))
        yield (
            f"Root CRLB of D at z = {z:g} µm, measured PSF over Born–Wolf",
            f"{ours.sd['D'] / exact.sd['D']:.3f} ± {error:.3f}",
            "0.97 to 1.03",
        )


def astigmatic():
    zs, pixel, Dz, Fz = np.linspace(-1, 1, 101), 0.016, 5.0, -80.0
    planes = pupil_stack(zs, size=385, pixel=pixel, astigmatism=0.25)
    model = pt.Model(pt.Motion((1.0, 1.0, Dz), F=(0.0, 0.0, Fz)), measured(0.25))

    def one(seed):
        events, path = in_depth(planes, zs, pixel, seed, Dz, Fz)
        fit = pt.fit(events, model, "Dz", check=False)
        z, sd, true = fit.path.positions[:, 2], fit.path.sd[:, 2], path[:, 2]
        right = (z * true > 0)[np.abs(true) > 0.1]
        return fit.estimates["Dz"] / Dz, right.mean(), *np.mean([(z - true) ** 2, sd**2], axis=1)

    def score(seed):
        events = in_depth(planes, zs, pixel, seed, Dz, Fz)[0]
        return (make_filter(events, model).terms(model, 0, ["Dz"]).scores.sum(),)

    with patch.object(particle, "_PARTICLES", 125):  # an eighth, which is noisier but quicker
        scores = np.ravel(thread_map(score, range(SCORED_LISTS)))
        found, right, misses, claims = np.transpose(thread_map(one, range(DEEP_LISTS)))
    # To first order an estimate misses by its score over the information, at a tenth of the cost.
    yield (
        f"Astigmatic PSF, {SCORED_LISTS} recordings: bias over spread of Dz, by its score",
        mean_of(scores / scores.std(ddof=1)),
        "within 0.25",
    )
    yield (
        f"Astigmatic PSF, {DEEP_LISTS} recordings: mean fitted Dz over the truth; spread",
        f"{mean_of(found)}; {found.std(ddof=1):.2f}",
        "",
    )
    yield (
        "The path's z: right sign where 0.1 µm or more from focus; error; stated error",
        f"{right.mean():.1%}; {1000 * misses.mean() ** 0.5:.0f} nm; "
        f"{1000 * claims.mean() ** 0.5:.0f} nm",
        "",
    )


def run():
    for part in (flaws, real_bead, bounds, astigmatic):
        yield from part()
