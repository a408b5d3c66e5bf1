import dense_steps as dense
import numpy as np
import pytest

import photontrack as pt
from photontrack.filters import make_filter
from photontrack.filters.fractional import ModalMotion
from photontrack.model.psfs import CorrelatedErrors

MEMORY = (2e-4, -5e-5, 1e-4)


def times(kind, count):
    """Times, and an exposure that they allow."""
    rng = np.random.default_rng(count)
    return {
        "frames": (0.01 * np.arange(count), 0.01),
        "gaps": (0.01 * np.cumsum(rng.geometric(0.7, count)), 0.006),
        "photons": (np.cumsum(rng.exponential(0.01, count)), 0.0),
        "ties": (0.05 * np.sort(rng.integers(count // 6 + 1, size=count)), 0.0),
    }[kind]


def case(kind, count, alpha, memory=()):
    t, exposure = times(kind, count)
    motion = pt.Motion(0.3) if alpha is None else pt.FractionalMotion(0.3, alpha)
    psf = CorrelatedErrors(0.03, error_covariance=memory) if memory else pt.Gaussian(0.03)
    model = pt.Model(motion, psf, detector=pt.Detector(exposure=exposure))
    noise = dense.errors(count, 0.03**2, memory)
    return pt.simulate(model, times=t, seed=1).events, model, (0.3, alpha or 1.0, exposure, noise)


@pytest.mark.parametrize("kind", ["frames", "gaps", "photons", "ties"])
@pytest.mark.parametrize(
    ("count", "alpha", "memory", "tolerance"),
    [
        *((65, alpha, (), 1e-8) for alpha in (0.05, 0.6, 1.0, 1.5)),
        (40, 0.6, MEMORY, 1e-8),
        (200, None, MEMORY, 1e-8),
        *((200, alpha, (), 1e-5) for alpha in (0.05, 0.6, 1.5, 1.95)),
        (200, 0.6, MEMORY, 1e-5),
    ],
)
def test_the_likelihood_is_that_of_the_dense_covariance(kind, count, alpha, memory, tolerance):
    events, model, truth = case(kind, count, alpha, memory)
    exact = dense.log_density(events.t, events.positions, *truth)
    assert pt.log_likelihood(events, model) == pytest.approx(exact, abs=tolerance, rel=0)


def test_tracks_axes_and_rows_each_keep_their_own():
    rng, lengths, K = np.random.default_rng(1), [1, 2, 90, 12, 70], (0.3, 0.1, 0.5)
    t = np.concatenate([times("gaps", count)[0] for count in lengths])
    sigma = rng.uniform(0.02, 0.05, (len(t), 3))
    ids = np.repeat(np.arange(5), lengths)
    events = pt.Events(t, rng.normal(0, 0.1, sigma.shape), track=ids, sigma=sigma)
    exact = sum(
        dense.log_density(
            t[own], events.positions[own, axis], K[axis], 0.7, 0.006, np.diag(sigma[own, axis] ** 2)
        )
        for own in (ids == track for track in range(1, 5))
        for axis in range(3)
    )
    model = pt.Model(pt.FractionalMotion(K, 0.7), detector=pt.Detector(exposure=0.006))
    assert pt.log_likelihood(events, model) == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("x0", [None, (0.1, -0.2)])
def test_at_alpha_1_everything_is_that_of_diffusion(x0):
    events = case("photons", 150, 1.0)[0].replace(track=np.arange(150) // 100)
    plain, ours = (
        make_filter(events, pt.Model(motion))
        for motion in (pt.Motion(0.3, x0=x0, P0=1e-3), pt.FractionalMotion(0.3, 1.0, x0, 1e-3))
    )
    assert ours.log_likelihood() == pytest.approx(plain.log_likelihood(), abs=1e-8)
    np.testing.assert_allclose(ours.residuals(), plain.residuals(), atol=1e-9)
    for kind in ("predicted", "filtered", "smoothed"):
        np.testing.assert_allclose(ours.path(kind).sd, plain.path(kind).sd, atol=1e-9)
        known = np.isfinite(plain.path(kind).sd)
        np.testing.assert_allclose(
            ours.path(kind).positions[known], plain.path(kind).positions[known], atol=1e-9
        )
    others = ["sigma", *(["x0"] if x0 else [])]
    np.testing.assert_allclose(
        ours.expected_information(["K", *others], per_event=False),
        plain.expected_information(["D", *others], per_event=False),
        atol=1e-6,
    )


@pytest.mark.parametrize(
    ("count", "alpha", "memory", "free"),
    [
        (30, 1.0, (), "K,alpha,sigma"),
        (120, 0.6, (), "Kx,alpha,sigma_y"),
        (120, 1.4, MEMORY, "K,alpha,sigma,error_covariance"),
        (120, None, MEMORY, "D,V,smoothing,error_covariance"),
    ],
)
def test_scores_are_the_likelihoods_slopes(count, alpha, memory, free):
    events, model, _ = case("gaps", count, alpha, memory)
    names = model.expand(free)
    scores = make_filter(events, model).terms(model, 0, names).scores.sum(axis=0)
    for name, score in zip(names, scores, strict=True):
        step = 1e-5 * model.parameters[name].scale
        low, high = (
            pt.log_likelihood(events, model.with_values({name: model.value(name) + side * step}))
            for side in (-1, 1)
        )
        assert score == pytest.approx((high - low) / (2 * step), rel=1e-4), name


@pytest.mark.parametrize("count", [30, 120])
def test_the_bound_is_that_of_the_dense_covariance(count):
    events, model, (K, alpha, exposure, noise) = case("gaps", count, 0.6, MEMORY)

    def covariance(K=K, alpha=alpha, noise=noise):
        return dense.step_covariance(events.t, K, alpha, exposure, noise)

    slopes = [
        covariance(K=K + 1) - covariance(),
        (covariance(alpha=alpha + 1e-5) - covariance(alpha=alpha - 1e-5)) / 2e-5,
        covariance(K=0.0, noise=dense.errors(count, 0.0, (0.0, 1.0))),
    ]
    white = np.linalg.solve(covariance(), slopes)
    bound = pt.fisher(model, "K,alpha,error_covariance_2", times=events.t)
    np.testing.assert_allclose(bound.matrix, np.einsum("aij,bji->ab", white, white), rtol=1e-5)


@pytest.mark.parametrize(("count", "alpha"), [(30, 0.6), (90, 0.6), (90, None)])
def test_the_path_is_the_dense_conditional_mean(count, alpha):
    events, model, truth = case("gaps", count, alpha, MEMORY)
    covariance, noise = dense.step_covariance(events.t, *truth), truth[-1]
    steps, engine = np.diff(events.positions, axis=0), make_filter(events, model)
    for kind in ("filtered", "smoothed"):
        path = engine.path(kind)
        for row in (0, 1, 3, count // 2, count - 2, count - 1):
            seen = slice(row if kind == "filtered" else None)
            shared = np.diff(noise[row])[seen]
            gain = np.linalg.solve(covariance[seen, seen], shared)
            expected = events.positions[row] - gain @ steps[seen]
            np.testing.assert_allclose(path.positions[row], expected, atol=1e-7)
            assert path.sd[row, 0] ** 2 == pytest.approx(noise[row, row] - gain @ shared)


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (pt.Model(psf=CorrelatedErrors()), "grid"),
        (pt.Model(psf=CorrelatedErrors()), "particle"),
        (pt.Model(pt.Motion(F=-1.0), CorrelatedErrors()), "auto"),
        (pt.Model(pt.PersistentMotion(), CorrelatedErrors()), "auto"),
    ],
)
def test_no_filter_passes_over_the_errors_memory(model, method):
    with pytest.raises(pt.PhotonTrackError, match="errors with memory"):
        pt.log_likelihood(case("photons", 20, None)[0], model, method=method)


@pytest.mark.parametrize("alpha", [0.3, 0.6, 1.0, 1.5])
def test_the_particles_state_has_the_mean_square_of_the_motion(alpha):
    motion, lags = ModalMotion(0.3, alpha, shortest=1e-3, longest=1.0), np.geomspace(1e-3, 0.1, 30)
    (phi, _, Q), H = motion.steps(0 * lags, lags), motion.readout()
    squares = (H @ (phi @ motion.start().covariance @ phi.mT + Q) @ H.T)[:, 0, 0]
    np.testing.assert_allclose(squares, 0.6 * lags**alpha, rtol=0.05)
