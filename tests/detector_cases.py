"""Flawed recordings and their likelihood, without the package's model of the flaws."""

import numpy as np
from scipy.linalg import expm
from scipy.stats import norm

import photontrack as pt

FIELD = (-2.0, 2.0, -2.0, 2.0)


def with_hot_pixels(events, places, rate, seed, spread=0.0):
    """Add Poisson events at each place, or evenly within a square of side `spread` around it."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rate * events.stop, len(places))
    t = np.append(events.t, rng.uniform(0, events.stop, counts.sum()))
    extra = np.repeat(places, counts, axis=0) + spread * rng.uniform(-0.5, 0.5, (counts.sum(), 2))
    order = np.argsort(t)
    positions = np.vstack([events.positions, extra])[order]
    return pt.Events(t[order], positions, start=0.0, stop=events.stop)


def dense_log_likelihood(events, D, x0, sigma, law, background, field, holes=(), image=((1.0,),)):
    """Two fixed grids, bright and dark, for a Gaussian PSF. `law` is (rate, k_on, k_off).

    It returns the log-likelihood, and each event's chance to be signal given the earlier ones and
    itself. A hole is (x, y, side), inside the field and inside one cell of the background's image.
    """
    rate, k_on, k_off = law
    spacing, size = sigma / 2.5, 64 if D else 1
    xs, ys = (centre + spacing * (np.arange(size) - size // 2) for centre in x0)
    k2 = (2 * np.pi * np.fft.fftfreq(size, spacing)) ** 2
    image = np.array(image) / np.mean(image)

    def level(x, y):
        row = int((y - field[2]) / (field[3] - field[2]) * image.shape[0])
        return image[row, int((x - field[0]) / (field[1] - field[0]) * image.shape[1])]

    def mass(left, right, bottom, top):
        across = norm.cdf(right, xs, sigma) - norm.cdf(left, xs, sigma)
        return np.outer(across, norm.cdf(top, ys, sigma) - norm.cdf(bottom, ys, sigma))

    share, area = mass(*field), (field[1] - field[0]) * (field[3] - field[2])
    for x, y, side in holes:
        share = share - mass(x - side / 2, x + side / 2, y - side / 2, y + side / 2)
        area -= side**2 * level(x, y)

    def waited(p, gap):
        pieces = int(gap / 1e-5) + 1
        step = gap / pieces
        half = np.exp(-step / 2 * np.array([rate * share, 0 * share]))
        mixing = expm(step * np.array([[-k_off, k_on], [k_off, -k_on]]))
        blur = np.exp(-D * step * (k2[:, None] + k2))
        for _ in range(pieces):
            p = half * np.tensordot(mixing, np.fft.ifft2(np.fft.fft2(half * p) * blur).real, 1)
        return p * np.exp(-background * area * gap)

    p, total, signal = np.zeros((2, size, size)), 0.0, []
    p[:, size // 2, size // 2] = np.array([k_on, k_off]) / (k_on + k_off)
    for gap, (x, y) in zip(np.diff(events.t, prepend=0.0), events.positions, strict=True):
        p = waited(p, gap)
        own = rate * np.outer(norm.pdf(x, xs, sigma), norm.pdf(y, ys, sigma)) * p[0]
        p *= background * level(x, y)
        p[0] += own
        total += np.log(p.sum())
        signal.append(own.sum() / p.sum())
        p /= p.sum()
    return total + np.log(waited(p, events.stops[0] - events.t[-1]).sum()), np.array(signal)
