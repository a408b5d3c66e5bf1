import pytest

import photontrack as pt


def test_short_names_are_spelled_out_for_each_axis():
    assert pt.Model().expand(["D", "V"]) == ("D", "Vx", "Vy")
    assert pt.Model().for_events(3).expand("V, Dz") == ("Vx", "Vy", "Vz", "Dz")


def test_values_change_in_a_copy():
    model = pt.Model(pt.Motion(D=1.0), rate=10.0)
    changed = model.with_values({"Dy": 3.0, "rate": 20.0, "sigma": 0.1})
    assert changed == pt.Model(pt.Motion(D=(1.0, 3.0)), pt.Gaussian(0.1), 20.0)
    assert model.motion.D == 1.0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pt.Motion(D=-1), "D must be at least 0"),
        (lambda: pt.Motion(F=float("nan")), "F must be a finite number"),
        (lambda: pt.Motion(D="fast"), "D must be a number"),
        (lambda: pt.Motion(V=(1, 2), x0=(1, 2, 3)), "same number of axes"),
        (lambda: pt.Model(rate=0), "rate must be above 0"),
        (lambda: pt.Model(psf="airy"), "psf must be an object"),
        (lambda: pt.Detector(background=1.0), "needs a field"),
        (lambda: pt.Detector(field=(1, 0, 0, 1)), "each pair rising"),
        (lambda: pt.Gaussian(covariance=[[1, 2], [2, 1]]), "positive definite"),
        (lambda: pt.Model().expand(["z0"]), "no parameter 'z0'. It has D"),
        (lambda: pt.Model().expand(["D", "Dx"]), "D includes Dx"),
        (lambda: pt.Model().expand([]), "No parameter is free"),
    ],
)
def test_bad_values_name_the_parameter(make, message):
    with pytest.raises(pt.PhotonTrackError, match=message):
        make()
