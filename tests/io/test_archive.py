from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import photontrack as pt
from photontrack import io
from photontrack.model.motions import MOTIONS
from photontrack.model.psfs import PSFS
from photontrack.model.rates import RATES

EVENTS = pt.Events([0, 1, 0, 1], [[0, 0], [2, 2], [0, 0], [4, 4]], track=[7, 7, 9, 9])

MODELS = [
    *(pt.Model(motion=kind()) for kind in MOTIONS.values()),
    *(pt.Model(psf=kind()) for kind in PSFS.values()),
    *(pt.Model(rate=kind()) for kind in RATES.values()),
    pt.Model(pt.Motion(D=(1, 2, 3), x0=(0, 1, 2)), pt.Gaussian(sigma=(0.1, 0.1, 0.3))),
    pt.Model(psf=pt.Gaussian(covariance=[[0.02, 0.01], [0.01, 0.03]])),
    pt.Model(pt.LinearMotion(F=np.array([[-1, 2], [-2, -1]]), G=0.5, x0=[1, 2])),
    pt.Model(detector=pt.Detector(field=(0, 1, 2, 3), background=5, pixel_size=0.1)),
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.ptrk"


@pytest.mark.parametrize("model", MODELS)
def test_models_come_back_equal(path, model):
    assert io.save(path, EVENTS, model=model) == ()
    assert io.load(path).model == model


def test_fits_come_back_without_computing(path, monkeypatch):
    fit, each = pt.fit(EVENTS, pt.Model()), pt.fit_tracks(EVENTS, pt.Model())
    residuals, truth = fit.residuals, pt.Path(EVENTS.t, EVENTS.positions + 1)
    io.save(path, EVENTS, fits=[fit, each], truth=truth, view={"zoom": np.float32(2), "µ": [1]})
    with monkeypatch.context() as patch:
        for module in ("result", "tracks"):
            patch.setattr(f"photontrack.inference.fitting.{module}.make_filter", None)
        saved = io.load(path)
        for old, new in zip((fit, each), saved.fits, strict=True):
            assert (repr(new), new.model, new.free) == (repr(old), old.model, old.free)
            for name in ("t", "positions", "covariance", "track"):
                assert_array_equal(getattr(new.path, name), getattr(old.path, name))
        assert_array_equal(saved.fits[0].residuals, residuals)
    assert saved.fits[1].table.equals(each.table)
    assert saved.fits[0].interval("D") == fit.interval("D")
    assert_array_equal(saved.truth.positions, truth.positions)
    assert saved.view == {"zoom": 2, "µ": [1]}


def test_a_users_function_is_left_out_and_the_rest_kept(path):
    motion = pt.KnownPath(
        lambda t, g: (0.0, g * t), values={"g": 1.0}, declarations={"g": pt.Parameter("µm/s")}
    )
    fit = pt.fit(
        pt.simulate(pt.Model(motion, rate=500), count=20, seed=0).events, pt.Model(motion), "g"
    )
    (note,) = io.save(path, fit.events, fits=fit)
    assert "KnownPath holds Python code" in note
    io.save(path, fit.events, fits=io.load(path).fits)
    saved = io.load(path)
    (back,) = saved.fits
    assert (back.estimates, back.units, saved.notes) == (fit.estimates, {"g": "µm/s"}, (note,))
    assert_array_equal(back.path.positions, fit.path.positions)
    with pytest.raises(pt.PhotonTrackError, match="Build the model again"):
        pt.fit(back.events, back.model, "g")


def test_a_failed_save_leaves_the_old_file(path):
    io.save(path, EVENTS)
    old = path.read_bytes()
    with pytest.raises(pt.PhotonTrackError, match="cannot be saved"):
        io.save(path, EVENTS, view={"callback": print})
    assert [file.read_bytes() for file in path.parent.iterdir()] == [old]


def test_a_newer_version_is_refused(path):
    io.save(path, EVENTS)
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 3
    assert io.recognises(path)
    for open_file in (io.load, pt.read):
        with pytest.raises(pt.PhotonTrackError, match=r"version 3.*Upgrade"):
            open_file(path)


def test_a_changed_number_is_noticed(path):
    io.save(path, pt.Events([0.125], [[1234.5, 0]]))
    path.write_bytes(path.read_bytes().replace(*(np.float64(x).tobytes() for x in (1234.5, 7))))
    with pytest.raises(pt.PhotonTrackError, match="damaged"):
        io.load(path)


def test_other_files_and_options_are_refused(path):
    io.write_events(path, EVENTS)
    with pytest.raises(pt.PhotonTrackError, match=r"not a \.ptrk"):
        io.load(path)
    io.save(path, EVENTS)
    with pytest.raises(io.ImportOptionsError, match="Leave out pixel_size"):
        pt.read(path, pixel_size=0.1)


def test_version_1_stays_readable():
    """Users have files like this one: never write it again. Its tracks are made up."""
    saved = io.load(Path(__file__).with_name("version_1.ptrk"))
    events, (fit, each) = saved.events, saved.fits
    assert events.t.tolist() == [0, 1, 0, 1]
    assert events.positions.tolist() == [[0, 0], [2, 2], [0, 0], [4, 4]]
    assert (events.track.tolist(), events.sigma.tolist()) == ([7, 7, 9, 9], [0] * 4)
    assert (events.start, events.stop, events.time_origin) == (0, 2, 100)
    assert (events.pixel_size, events.frame_time, events.notes) == (0.5, 1, (io.SIMULATED,))
    assert saved.model == pt.Model(
        pt.Motion(D=(1, 2), F=-3, V=(4, 5), x0=(6, 7), P0=0.5),
        pt.BornWolf(na=1.3, wavelength=0.6, n_immersion=1.5, z0=0.25),
        pt.Bleaching(rate=100, bleach_time=2),
        pt.Detector(field=(-1, 9, -2, 8), background=3, pixel_size=0.5),
    )
    assert_allclose([fit.estimates["D"], fit.errors["D"] ** 2], [5, 12.5], rtol=1e-3)
    assert (fit.free, fit.method, fit.converged) == (("D",), "kalman", True)
    assert_allclose(each.table[["track", "D"]], [[7, 2], [9, 8]], rtol=1e-3)
    assert each.table["status"].tolist() == ["ok", "ok"]
    for result in saved.fits:
        assert_allclose(vars(result)["path"].positions, events.positions, atol=1e-6)
    assert_array_equal(saved.truth.positions, events.positions)
    assert saved.view == {"name": "cell µ", "zoom": 2.5}


def test_version_2_stays_readable():
    """Users have files like this one: never write it again. Its tracks are simulated."""
    answer = pt.Answer.load(Path(__file__).with_name("version_2.ptrk"))
    steps = dict.fromkeys(["drift", "per_track", "time_scales"], True)
    assert answer.recipe == pt.Recipe(**steps, populations=2, window=(0.01, None), min_length=3)
    assert (len(answer.events), answer.events.n_tracks) == (228, 12)
    assert [warning.code for warning in answer.warnings] == ["track-status", "few-tracks"]
    stored = [
        (answer.fit.estimates["D"], 0.184203),
        (answer.bound.sd["D"], 0.023594),
        (answer.fits.table["D"][:2], [0.006459, 0.236270]),
        (answer.estimates["D_2"], [0.324629, 0.029762]),
        (answer.time_scales.D[:2], [0.178319, 0.180214]),
        (answer.drift.positions[-1], [0.117250, -0.087488]),
    ]
    for found, written in stored:
        assert_allclose(found, written, atol=1e-6)
    assert answer.to_dict()["populations"]["D"] == answer.populations.D.tolist()
