"""Localisation errors with memory."""

from photontrack.model.psfs.gaussian import Gaussian


class CorrelatedErrors(Gaussian):
    """Not built yet."""
