"""Objectives that are not ideal. Their photons are drawn without the calibrated PSFs' code."""

import numpy as np

import photontrack as pt

RATE, DURATION = 20_000.0, 0.1
DETECTOR = pt.Detector((-2, 2, -2, 2), background=50.0)
IDEAL = pt.Model(pt.Motion(1.0), pt.Airy(1.4, 0.52), RATE, DETECTOR)


def _from(psf):
    return lambda count, rng: psf.sample(np.zeros((count, 2)), rng)


_airy = _from(IDEAL.psf)
#: Each draws offsets from the molecule, as ``flaw(count, rng)``.
FLAWS = {
    "Ideal": _airy,
    "10% wider": lambda count, rng: 1.1 * _airy(count, rng),
    "Blurred by 30 nm": lambda count, rng: _airy(count, rng) + rng.normal(0, 0.03, (count, 2)),
    "150 nm out of focus": _from(pt.BornWolf(1.4, 0.52, z0=0.15)),
    "Stretched 15% along x": lambda count, rng: _airy(count, rng) * (1.15, 1.0),
}


def photons(flaw, seed, D=1.0, detector=DETECTOR, duration=DURATION):
    """A recording of a molecule that diffuses from the origin."""
    rng = np.random.default_rng(seed)
    t = np.sort(rng.uniform(0, duration, rng.poisson(RATE * duration)))
    steps = np.sqrt(2 * D * np.diff(t, prepend=0.0))[:, None] * rng.standard_normal((len(t), 2))
    positions = np.cumsum(steps, axis=0) + flaw(len(t), rng)
    if count := rng.poisson(detector.background_rate * duration):
        t = np.append(t, rng.uniform(0, duration, count))
        positions = np.vstack([positions, rng.uniform(*detector.corners, (count, 2))])
    rows = np.flatnonzero(detector.sees(positions))
    rows = rows[np.argsort(t[rows])]
    return pt.Events(t[rows], positions[rows], start=0.0, stop=duration)


def from_plane(plane, pixel_size, centre=None, upsampling=8):
    """Draws from a bead's image without background, made smooth by its Fourier series.

    The molecule is at the brightest place, or at the pixel `centre`.
    """
    from scipy.signal import resample

    for axis in (0, 1):
        plane = resample(plane, upsampling * plane.shape[axis], axis=axis)
    chances = np.maximum(plane, 0).ravel()
    cumulative, peak = np.cumsum(chances), np.unravel_index(plane.argmax(), plane.shape)
    peak = peak if centre is None else upsampling * np.array(centre)

    def draw(count, rng):
        cells = np.searchsorted(cumulative, cumulative[-1] * rng.random(count))
        at = np.column_stack(np.unravel_index(cells, plane.shape)) - peak
        return (at + rng.random((count, 2)) - 0.5)[:, ::-1] * pixel_size / upsampling

    return draw


def pupil_stack(zs, size=97, pixel=0.065, astigmatism=0.0, centre=(0.0, 0.0), fine=1):
    """(z, y, x) pixels of a point behind the pupil of `IDEAL`, each plane with a light of 1.

    `astigmatism` is the distance in µm from the middle to the focus of either axis. A pixel is
    the mean of `fine` by `fine` points.
    """
    alpha, depth = 2 * np.pi * 1.4 / 0.52, 1.515 * 0.52 / (np.pi * 1.4**2)
    u = (np.arange(400) + 0.5) / 200 - 1
    aperture = np.clip((1 - np.hypot(u[:, None], u)) * 200 + 0.5, 0, 1)
    nodes = pixel * ((np.arange(size * fine) + 0.5) / fine - size / 2)
    along_x, along_y = (np.exp(1j * alpha * np.outer(nodes - at, u)) for at in centre)
    planes = []
    for z in zs:
        by_x, by_y = (np.exp(1j * (z + a) / depth * u**2) for a in (astigmatism, -astigmatism))
        light = np.abs((along_y * by_y) @ aperture @ (along_x * by_x).T / 200**2) ** 2
        planes.append(light.reshape(size, fine, size, fine).mean(axis=(1, 3)))
    return np.array(planes) * (alpha * pixel) ** 2 / (4 * np.pi**3)


def recorded(stack, light=2e5, seed=0):
    """A camera's counts of a bead that gives so much `light` a plane."""
    rng = np.random.default_rng(seed)
    return (rng.poisson(light * stack + 20) + rng.normal(100, 2, stack.shape)).astype(np.uint16)


def in_depth(planes, zs, pixel_size, seed, Dz, Fz, count=400, rate=5000.0):
    """Photons of a molecule with a lateral `D` of 1 that is held near the focus, and its path.

    Each is drawn from the nearest of the `planes`, whose pixels must be fine.
    """
    rng = np.random.default_rng(seed)
    gaps, noise = rng.exponential(1 / rate, count), rng.standard_normal((count, 3))
    path, z = np.cumsum(np.sqrt(2 * gaps)[:, None] * noise, axis=0), 0.0
    for i, kept in enumerate(np.exp(Fz * gaps)):
        path[i, 2] = z = kept * z + np.sqrt(Dz / Fz * (kept**2 - 1)) * noise[i, 2]
    nearest, size = np.abs(path[:, 2:] - zs).argmin(axis=1), planes.shape[1]
    cells = np.empty(count, int)
    for index in np.unique(nearest):
        rows, chances = np.flatnonzero(nearest == index), planes[index].ravel()
        cells[rows] = rng.choice(size**2, len(rows), p=chances / chances.sum())
    pixels = np.column_stack(np.divmod(cells, size)[::-1]) + rng.random((count, 2)) - size / 2
    return pt.Events(np.cumsum(gaps), path[:, :2] + pixel_size * pixels, start=0.0), path
