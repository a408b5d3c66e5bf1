from .archive import Saved, load, save
from .columns import ROLES
from .export import write_estimates, write_events, write_table, write_tracks
from .files import atomic
from .formats import SUFFIXES
from .movie import counts_photons, events_from_movie, movie_detector
from .reading import Preview, preview, read, recognises
from .stack import Movie, open_movie
from .table import SIMULATED, ImportOptionsError

__all__ = [
    "ROLES",
    "SIMULATED",
    "SUFFIXES",
    "ImportOptionsError",
    "Movie",
    "Preview",
    "Saved",
    "atomic",
    "counts_photons",
    "events_from_movie",
    "load",
    "movie_detector",
    "open_movie",
    "preview",
    "read",
    "recognises",
    "save",
    "write_estimates",
    "write_events",
    "write_table",
    "write_tracks",
]
