from .analysis.conditions import compare_conditions
from .analysis.diagnostics.diagnosis import diagnose
from .analysis.diagnostics.time_scales import time_scales
from .analysis.hot_pixels import find_hot_pixels
from .analysis.planning.binning import binning_loss
from .analysis.planning.exposures import plan_camera
from .analysis.planning.plans import bound_map, plan
from .analysis.planning.studies import study
from .analysis.psf_offsets import psf_offsets
from .analysis.selection.choice import compare_motions
from .analysis.selection.memory import fit_memory
from .analysis.selection.populations import fit_populations, population_bound, simulate_populations
from .analysis.selection.resampling import bootstrap
from .analysis.selection.states import fit_states
from .analysis.selection.traps import confinement
from .analysis.tracking.direct import find_in_movie
from .analysis.tracking.drift import estimate_drift, remove_drift
from .analysis.tracking.finding import find_molecules
from .analysis.tracking.linking import link
from .analysis.tracking.localising import localise
from .analysis.tracking.noise import estimate_camera
from .data import Events, Path
from .errors import Cancelled, Caution, PhotonTrackError
from .inference.bounds.bound import Bound
from .inference.bounds.information import fisher
from .inference.fitting.estimation import fit
from .inference.fitting.likelihood import evaluate, log_likelihood
from .inference.fitting.result import Fit
from .inference.fitting.tracks import TrackFits, fit_tracks
from .io import (
    events_from_movie,
    load,
    movie_detector,
    open_movie,
    read,
    save,
    write_estimates,
    write_events,
    write_tracks,
)
from .model import Model
from .model.camera import Camera
from .model.detector import Detector
from .model.motions.diffusion import Motion
from .model.motions.fractional import FractionalMotion
from .model.motions.jumps import JumpDiffusion
from .model.motions.linear import LinearMotion
from .model.motions.paths import CircularPath, KnownPath, Static, StraightPath
from .model.motions.persistent import PersistentMotion
from .model.motions.switching import SwitchingMotion
from .model.movies import simulate_movie
from .model.parameters import Parameter
from .model.psfs.diffraction import Airy, BornWolf
from .model.psfs.gaussian import Gaussian
from .model.psfs.measured import MeasuredPSF
from .model.rates import Bleaching, Blinking, RateFunction
from .model.simulation import Simulation, simulate
from .plots.report import write_report
from .workflow.answer import Answer
from .workflow.batch import fit_files
from .workflow.recipe import Recipe

__version__: str

__all__ = [
    "Airy",
    "Answer",
    "Bleaching",
    "Blinking",
    "BornWolf",
    "Bound",
    "Camera",
    "Cancelled",
    "Caution",
    "CircularPath",
    "Detector",
    "Events",
    "Fit",
    "FractionalMotion",
    "Gaussian",
    "JumpDiffusion",
    "KnownPath",
    "LinearMotion",
    "MeasuredPSF",
    "Model",
    "Motion",
    "Parameter",
    "Path",
    "PersistentMotion",
    "PhotonTrackError",
    "RateFunction",
    "Recipe",
    "Simulation",
    "Static",
    "StraightPath",
    "SwitchingMotion",
    "TrackFits",
    "binning_loss",
    "bootstrap",
    "bound_map",
    "compare_conditions",
    "compare_motions",
    "confinement",
    "diagnose",
    "estimate_camera",
    "estimate_drift",
    "evaluate",
    "events_from_movie",
    "find_hot_pixels",
    "find_in_movie",
    "find_molecules",
    "fisher",
    "fit",
    "fit_files",
    "fit_memory",
    "fit_populations",
    "fit_states",
    "fit_tracks",
    "link",
    "load",
    "localise",
    "log_likelihood",
    "movie_detector",
    "open_movie",
    "plan",
    "plan_camera",
    "population_bound",
    "psf_offsets",
    "read",
    "remove_drift",
    "save",
    "simulate",
    "simulate_movie",
    "simulate_populations",
    "study",
    "time_scales",
    "write_estimates",
    "write_events",
    "write_report",
    "write_tracks",
]
