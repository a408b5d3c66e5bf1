"""Fits of `FractionalMotion` to tracks drawn from the dense covariance, against the bound."""

import dense_steps as dense
import numpy as np

import photontrack as pt

HEADER = ("True α", "Tracks", "Bias / spread: α, K", "Spread of α", "Spread / root CRLB: α, K")
REPEATS, FRAME, SIGMA, FREE = 400, 0.02, 0.03, ("alpha", "K", "sigma")


def row(alpha, count, length):
    # The motion over one frame is the same for each alpha: 60 nm along an axis.
    K, t = 0.06**2 / (2 * FRAME**alpha), FRAME * np.arange(length)
    model = pt.Model(
        pt.FractionalMotion(K, alpha), pt.Gaussian(SIGMA), detector=pt.Detector(exposure=FRAME)
    )
    rng, noise, found = np.random.default_rng(1), dense.errors(length, SIGMA**2), []
    rows = dense.tracks(REPEATS * count, t, K, alpha, FRAME, noise, rng)
    for some in np.split(np.arange(REPEATS * count * length), REPEATS):
        events = pt.Events(**{name: column[some] for name, column in rows.items()})
        found.append(list(pt.fit(events, model, FREE, check=False).estimates.values())[:2])
    spread, bound = np.std(found, axis=0, ddof=1), pt.fisher(model, FREE, times=t).sd
    bias = (np.mean(found, axis=0) - (alpha, K)) / spread
    ratio = spread * np.sqrt(count) / (bound["alpha"], bound["K"])
    figures = "{:+.2f}, {:+.2f}".format(*bias), f"{spread[0]:.3f}", "{:.2f}, {:.2f}".format(*ratio)
    return str(alpha), f"{count} of {length}", *figures


def run():
    for alpha in (0.3, 0.6, 1.0, 1.5):
        yield row(alpha, 100, 30)
