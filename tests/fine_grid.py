"""The likelihood on a slow, fine, fixed grid. It shares no code with the package's filters.

The motion has F = 0, so that a step is one FFT. The image comes from SciPy's Bessel functions.
"""

from functools import cache

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline, RectBivariateSpline
from scipy.special import j0, j1

import photontrack as pt


def image_of(psf):
    """`q` as a function of the radius."""
    if isinstance(psf, pt.Gaussian):
        return lambda r: np.exp(-0.5 * (r / psf.sigma) ** 2) / (2 * np.pi * psf.sigma**2)
    alpha = 2 * np.pi * psf.na / psf.wavelength
    if isinstance(psf, pt.Airy):
        return lambda r: j1(alpha * (r + 1e-12)) ** 2 / (np.pi * (r + 1e-12) ** 2)
    phase = np.pi * psf.na**2 * psf.z0 / (psf.n_immersion * psf.wavelength)

    @cache
    def spline(low, high):
        r = np.arange(low, high + 0.02, 0.005)
        panels = int(alpha * high / 8) + 8
        x, w = np.polynomial.legendre.leggauss(12)
        rho = ((np.arange(panels)[:, None] + (x + 1) / 2) / panels).ravel()
        weights = np.tile(w, panels) / (2 * panels) * rho * np.exp(1j * phase * rho**2)
        field = np.array([j0(alpha * radius * rho) @ weights for radius in r])
        return CubicSpline(r, alpha**2 / np.pi * np.abs(field) ** 2)

    return lambda r: spline(
        *((0, 20 * (r.max() // 20 + 1)) if r.min() < 20 else (r.min(), r.max()))
    )(r)


def _share(q, field, xs, ys):
    """The mass of the image inside the field, from a table of its mass in each rectangle."""
    reach = max(
        np.abs(np.subtract.outer(field[2 * i : 2 * i + 2], v)).max() for i, v in enumerate((xs, ys))
    )
    edges = np.arange(0, reach + 0.02, 0.01)
    x = (edges[:-1, None] + 0.005 + np.array([-1, 1]) * 0.005 / np.sqrt(3)).ravel()
    mass = q(np.hypot(x[:, None], x)).cumsum(0).cumsum(1)[1::2, 1::2] * 0.005**2
    table = RectBivariateSpline(edges, edges, np.pad(mass, (1, 0)))
    total = 0.0
    for u, v, sign in ((1, 3, 1), (0, 3, -1), (1, 2, -1), (0, 2, 1)):
        a, b = np.meshgrid(field[u] - xs, field[v] - ys, indexing="ij")
        total = total + sign * np.sign(a * b) * table.ev(np.abs(a), np.abs(b))
    return total


def fine_filter(events, model, centre, spacing, size, *, given_times=False, longest=2e-5):
    """The log-likelihood, and the filtered mean at each event, on `size`² nodes around `centre`."""
    motion, detector, q = model.motion, model.detector, image_of(model.psf)
    xs, ys = (middle + spacing * (np.arange(size) - size // 2) for middle in centre)
    kx, ky = (
        2 * np.pi * fft.fftfreq(size, spacing)[:, None],
        2 * np.pi * fft.rfftfreq(size, spacing),
    )
    (Dx, Dy), (Vx, Vy) = np.resize(motion.D, 2), np.resize(motion.V, 2)
    assert motion.F == 0

    def moved(p, time):
        along = [
            np.exp(-time * (D * k**2 + 1j * V * k)) for D, V, k in ((Dx, Vx, kx), (Dy, Vy, ky))
        ]
        return fft.irfft2(fft.rfft2(p) * along[0] * along[1], p.shape)

    gaps = np.diff(events.t, prepend=events.start)
    if motion.x0 is not None:
        shift = kx * (motion.x0[0] - xs[0]) + ky * (motion.x0[1] - ys[0])
        p = fft.irfft2(np.exp(-1j * shift - motion.P0 * (kx**2 + ky**2) / 2), (size, size))
    elif detector.field:
        left, right, bottom, top = detector.field
        inside = [
            np.clip(np.minimum(v - low, high - v) / spacing + 0.5, 0, 1)
            for v, low, high in ((xs, left, right), (ys, bottom, top))
        ]
        p = np.outer(*inside) * spacing**2 / detector.area
    else:
        p, gaps[0] = np.full((size, size), spacing**2), 0.0

    rate, dark = 1.0, 0.0
    if detector.field:
        rate, dark = model.rate or 1.0, detector.background
        seen = rate * _share(q, detector.field, xs, ys) + dark * detector.area
    waits = detector.field and model.rate and not given_times

    def waited(p, gap):
        if not waits:
            return moved(p, gap)
        pieces = int(gap / longest) + 1
        half = np.exp(-seen * gap / pieces / 2)
        for _ in range(pieces):
            p = half * moved(half * p, gap / pieces)
        return p

    x, w = np.polynomial.legendre.leggauss(5 if detector.pixel_size else 1)
    within = list(zip(x * (detector.pixel_size or 0) / 2, w / 2, strict=True))
    total, means = 0.0, []
    for gap, (u, v) in zip(gaps, events.positions, strict=True):
        image = sum(
            wa * wb * q(np.hypot((u + a - xs)[:, None], v + b - ys))
            for a, wa in within
            for b, wb in within
        )
        p = waited(p, gap) * (rate * image + dark)
        if detector.field and not waits:
            p /= seen
        total += np.log(p.sum())
        p /= p.sum()
        means.append((p.sum(axis=1) @ xs, p.sum(axis=0) @ ys))
    if waits:
        total += np.log(waited(p, events.stops[0] - events.t[-1]).sum())
    return total, np.array(means)
