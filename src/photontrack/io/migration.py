"""What older versions of the `.ptrk` file lack."""

from photontrack.errors import Caution

# Version 1 stored a warning's text alone. These phrases are that release's, and so are fixed.
_PHRASES = {
    "did not converge": "not-converged",
    "at the boundary": "at-boundary",
    "no information on": "undetermined",
    "cannot determine": "undetermined",
    "can hardly tell": "entangled",
    "do not say when the recording began": "unknown-start-time",
    "share one start": "shared-start",
    "With V fixed at 0": "far-centre",
    "within one frame": "long-frames",
    "heavier tail": "heavy-tails",
    "residuals' spread": "residual-spread",
    "residuals are correlated": "correlated-residuals",
    "The tracks differ": "tracks-differ",
    "rate is not as modelled": "rate-misfit",
    "cannot meet its tolerance": "grid-tolerance",
    "particle filter collapsed": "particles-collapsed",
    "has no score for": "no-score",
    "z is taken to begin": "assumed-z",
    "Monte Carlo error of": "monte-carlo-error",
    "of one event hold no motion": "single-events",
    "See the column status": "track-status",
}


def with_code(warning: str) -> Caution:
    """A stored warning, with the code that it would have today, or else "other"."""
    if isinstance(warning, Caution):
        return warning
    return Caution(next((c for words, c in _PHRASES.items() if words in warning), "other"), warning)
