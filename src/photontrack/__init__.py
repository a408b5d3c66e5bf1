"""The motion of single molecules from their photons: maximum likelihood and Cramér–Rao bounds.

Lengths are in µm and times in s, in object space. The names below are the public interface;
the modules behind them are not. Each loads on first use, so that importing stays quick.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "errors": "Cancelled PhotonTrackError",
    "data": "Events Path",
    "model": "Model",
    "model.parameters": "Parameter",
    "model.motions": "CircularPath JumpDiffusion KnownPath LinearMotion Motion "
    "PersistentMotion Static StraightPath",
    "model.images": "Airy BornWolf Gaussian",
    "model.rates": "Bleaching RateFunction",
    "model.detector": "Detector",
    "model.simulation": "Simulation simulate",
    "inference.likelihood": "evaluate log_likelihood",
    "inference.fitting": "fit",
    "inference.result": "Fit",
    "inference.tracks": "TrackFits fit_tracks",
    "inference.bound": "Bound",
    "inference.information": "fisher",
    "inference.diagnostics": "diagnose",
    "inference.choice": "compare_motions",
    "inference.traps": "confinement",
    "inference.resampling": "bootstrap",
    "inference.planning": "bound_map plan",
    "inference.binning": "binning_loss",
    "inference.studies": "study",
    "inference.finding": "find_molecules",
    "inference.linking": "link",
    "io": "events_from_movie load movie_detector read save "
    "write_estimates write_events write_tracks",
    "io.batch": "fit_files",
    "plots.report": "write_report",
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names.split()}

__version__ = "0.1.0"
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
