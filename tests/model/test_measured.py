import dataclasses
import pickle

import numpy as np
import pytest
import tifffile
from optics_cases import IDEAL, from_plane, in_depth, photons, pupil_stack, recorded
from scipy.ndimage import gaussian_filter, shift
from scipy.signal import fftconvolve
from scipy.stats import chisquare

import photontrack as pt
from photontrack.filters import make_filter

PIXEL = 0.065
SPOT = pupil_stack([0.0], size=49)[0]
PEAK = 1 / SPOT.max()


@pytest.fixture(scope="module")
def astigmatic():
    stack = pupil_stack(np.linspace(-0.6, 0.6, 13), size=49, astigmatism=0.25, fine=2)
    return pt.MeasuredPSF.from_stack(recorded(stack), PIXEL, 0.1)


def beads(*places, size=129):
    """An image with a bead at each (x, y), in µm from its middle."""
    return sum(pupil_stack([0.0], size=size, centre=place)[0] for place in places)


def miss(psf, truth):
    """The share of the light within 1 µm that lies in the wrong place."""
    x = np.arange(-1, 1, 0.02)
    return np.abs(psf.density(x, x[:, None]) - truth.density(x, x[:, None])).sum() * 0.02**2 / 2


@pytest.mark.parametrize("fine", [1, 3])
def test_a_stack_gives_born_and_wolf_between_pixels_and_planes(fine):
    stack = pupil_stack(np.linspace(-0.5, 0.7, 13), size=64, centre=(0.02, -0.01), fine=fine)
    psf = pt.MeasuredPSF.from_stack(recorded(stack, 1e6 / 3), PIXEL, 0.1)
    assert psf.z_range == pytest.approx((-0.5, 0.7))
    assert max(miss(psf.at_z(z), pt.BornWolf(z0=z)) for z in (0.0, -0.25, 0.63)) < 0.02


def test_its_bound_is_the_models():
    psf = pt.MeasuredPSF.from_stack(pupil_stack([-0.1, 0.0, 0.1], fine=2), PIXEL, 0.1)
    model = IDEAL.replace(motion=pt.Motion(1.0, x0=(0, 0)))
    recordings = [pt.simulate(model, duration=0.05, seed=seed).events for seed in range(3)]
    ours, exact = (
        sum((make_filter(e, each).terms(each, 0, ["D"]).scores ** 2).sum() for e in recordings)
        for each in (model.replace(psf=psf), model)
    )
    assert ours**-0.5 == pytest.approx(exact**-0.5, rel=0.03)


def test_beads_are_averaged_and_the_bad_ones_left_out():
    image = beads((-2.01, -2.02), (2.03, -2.0), (-2.0, 2.04), (1.9, 2.0), (2.2, 2.0), (4.1, 0.0))
    counts = recorded(image, 5e4)
    counts[40, 40] = 9000  # a hot pixel
    assert miss(pt.MeasuredPSF.from_stack(counts, PIXEL), pt.Airy()) < 0.04


def test_the_size_of_a_bead_is_undone():
    r = np.hypot(*np.ogrid[-8:9, -8:9]) * PIXEL / 4
    ball = np.sqrt(np.maximum(0.08**2 - r**2, 0))
    fine = fftconvolve(pupil_stack([0.0], size=196, pixel=PIXEL / 4)[0], ball, "same")
    image = fine.reshape(49, 4, 49, 4).sum(axis=(1, 3))
    as_seen, point = (pt.MeasuredPSF.from_stack(image, PIXEL, bead_size=d) for d in (0.0, 0.16))
    assert miss(point, pt.Airy()) < 0.02 < 0.05 < miss(as_seen, pt.Airy())


def test_samples_follow_a_lopsided_density():
    psf = pt.MeasuredPSF(SPOT + 0.5 * shift(gaussian_filter(SPOT, 1), (1, 3)), PIXEL, psf_blur=0.02)
    drawn = psf.sample(np.zeros((50_000, 2)), np.random.default_rng(1))
    x = np.arange(-0.995, 1, 0.01)
    cells = psf.density(x[:, None], x).reshape(10, 20, 10, 20).sum(axis=(1, 3)) * 0.01**2
    counts = np.histogram2d(*drawn.T, np.linspace(-1, 1, 11))[0]
    seen = np.append(counts, len(drawn) - counts.sum())
    assert chisquare(seen, len(drawn) * np.append(cells, 1 - cells.sum())).pvalue > 0.001
    assert drawn[np.abs(drawn).max(axis=1) < 1].mean(axis=0) == pytest.approx(
        np.array([3, 1]) * PIXEL / 3, abs=0.005
    )


def test_its_scores_are_the_slopes_of_its_likelihood(astigmatic):
    model = IDEAL.replace(psf=dataclasses.replace(astigmatic, z0=0.13, psf_blur=0.02))
    events, free = pt.simulate(model, count=100, seed=1).events, model.expand("psf,z0")
    scores = make_filter(events, model).terms(model, 0, free).scores
    for name, column in zip(free, scores.T, strict=True):
        above, below = (model.with_values({name: model.value(name) + h}) for h in (1e-3, -1e-3))
        slope = (pt.log_likelihood(events, above) - pt.log_likelihood(events, below)) / 2e-3
        # A secant is the score's mean, and a photon on the PSF's floor bends the score sharply.
        ends = [make_filter(events, end).terms(end, 0, [name]).scores for end in (above, below)]
        mean = (np.sum(ends) + 4 * column.sum()) / 6
        assert abs(mean - slope) < 0.05 * np.linalg.norm(column), name


@pytest.mark.parametrize("z", [-0.3, 0.3])
def test_astigmatism_gives_the_sign_of_z(astigmatic, z):
    draw = from_plane(pupil_stack([z], size=49, astigmatism=0.25)[0], PIXEL, centre=(24, 24))
    events = photons(draw, 1, D=0.05, detector=pt.Detector(), duration=0.01)
    path = make_filter(events, pt.Model(pt.Motion((0.05,) * 3), astigmatic)).path("smoothed")
    assert np.abs(path.positions[:, 2] - z).max() < 0.1


def test_a_moving_z_is_followed_and_Dz_is_likeliest_near_the_truth(astigmatic):
    zs = np.linspace(-0.6, 0.6, 25)
    planes = pupil_stack(zs, size=129, pixel=0.025, astigmatism=0.25)
    events, truth = in_depth(planes, zs, 0.025, seed=1, Dz=5.0, Fz=-120.0, count=400)
    slow, right, fast = (
        make_filter(events, pt.Model(pt.Motion((1, 1, Dz), F=(0, 0, -120)), astigmatic))
        for Dz in (0.5, 5.0, 50.0)
    )
    assert right.log_likelihood() > max(slow.log_likelihood(), fast.log_likelihood()) + 2
    path, z = right.path("smoothed"), truth[:, 2]
    assert np.mean((path.positions[:, 2] * z > 0)[np.abs(z) > 0.15]) > 0.9
    assert 0.6 < np.std((path.positions[:, 2] - z) / path.sd[:, 2]) < 1.4


def test_a_negative_step_turns_z_over():
    stack = pupil_stack([-0.1, 0.0, 0.1, 0.2], size=49, astigmatism=0.1)
    up, down = (pt.MeasuredPSF.from_stack(stack, PIXEL, step, focus=1) for step in (0.1, -0.1))
    assert down.z_range == pytest.approx((-0.2, 0.1))
    assert miss(up.at_z(0.15), down.at_z(-0.15)) < 1e-9


def test_a_molecule_beyond_the_stack_warns(astigmatic):
    model = pt.Model(pt.Motion((0.01,) * 3, x0=(0, 0, 0.7)), astigmatic, 5000.0)
    found = pt.evaluate(pt.simulate(model, count=20, seed=1).events, model)
    assert [warning.code for warning in found.warnings] == ["z-beyond-psf"]


def test_it_is_read_from_a_tiff_and_is_plain_data(tmp_path):
    tifffile.imwrite(tmp_path / "bead.tif", recorded(SPOT))
    psf = pt.MeasuredPSF.from_stack(tmp_path / "bead.tif", PIXEL)
    fields = dataclasses.asdict(psf) | {"planes": psf.planes.tolist()}
    same = {psf, pt.MeasuredPSF(**fields), pickle.loads(pickle.dumps(psf))}
    assert same == {pt.MeasuredPSF.from_stack(recorded(SPOT), PIXEL)}
    assert psf != pt.MeasuredPSF(psf.planes.mT, PIXEL)


@pytest.mark.parametrize(
    ("stack", "options", "message"),
    [
        (lambda: recorded(np.zeros((3, 64, 64))), {"z_step": 0.1}, "no bead"),
        (lambda: np.zeros((64, 64)), {}, "no bead"),
        (lambda: np.minimum(recorded(SPOT, 6000 * PEAK), 4095), {}, "saturated"),
        (lambda: np.minimum(SPOT, 0.4 / PEAK), {}, "saturated"),
        (lambda: recorded(beads((0, 0), (0.25, 0.05), size=49)), {}, "overlapping"),
        (lambda: recorded(beads((0, 0), (0.5, 0.1), (0, 0.4), size=49)), {}, "overlapping"),
        (lambda: recorded(SPOT[20:]), {}, "cut by the edge"),
        (lambda: SPOT, {"pixel_size": None}, "no pixel size"),
        (lambda: SPOT, {"pixel_size": 65}, "in µm"),
        (lambda: [SPOT, SPOT], {}, "no z step"),
        (lambda: SPOT, {"bead_size": 100}, "Give it in µm"),
        (lambda: SPOT * np.nan, {}, "not finite"),
        (lambda: np.ones((2, 3, 20, 20)), {}, "one channel"),
        (lambda: "missing.tif", {}, "missing.tif cannot be read"),
    ],
)
def test_a_stack_that_cannot_serve_says_why(stack, options, message):
    with pytest.raises(pt.PhotonTrackError, match=message):
        pt.MeasuredPSF.from_stack(stack(), **{"pixel_size": PIXEL} | options)


def test_a_real_bead_gives_the_right_D_both_ways(real_data):
    file = real_data / "optics" / "bead_psf_stack.tif"
    measured = pt.MeasuredPSF.from_stack(file, 0.13, 0.3)
    assert measured.focus == 12
    events = photons(from_plane(tifffile.imread(file)[12] - 244.0, 0.13), 1)
    for psf, free in ((measured, "D"), (pt.Airy(0.85, 0.52), "D,psf")):
        fit = pt.fit(events, IDEAL.replace(psf=psf), f"{free},rate,background", check=False)
        assert abs(fit.estimates["D"] - 1) < 2 * fit.errors["D"] < 0.6
