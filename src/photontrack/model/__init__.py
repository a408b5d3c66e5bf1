"""The model and its simulation. Importing it loads no numba, so that forms and help are quick."""

from photontrack.model.model import Model

__all__ = ["Model"]
