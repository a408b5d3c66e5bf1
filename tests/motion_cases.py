"""One setting of each motion that `compare_motions` knows, and recordings of them."""

import photontrack as pt

MOTIONS = {
    "static": pt.Motion(D=0.0),
    "free": pt.Motion(D=1.0),
    "directed": pt.Motion(D=1.0, V=(8.0, 6.0)),
    "confined": pt.Motion(D=1.0, F=-100.0),
    "anomalous": pt.FractionalMotion(K=0.1, alpha=0.6),
}


def recording(name, seed):
    """0.5 s at 5,000 photons per s under a Gaussian PSF of 70 nm, far from the origin."""
    events = pt.simulate(pt.Model(MOTIONS[name], rate=5000.0), duration=0.5, seed=seed).events
    return events.replace(positions=events.positions + 25.0)
