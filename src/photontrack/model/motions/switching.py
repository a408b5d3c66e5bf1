"""Diffusion that switches between states."""

from photontrack.model.motions.diffusion import Motion


class SwitchingMotion(Motion):
    """Not built yet."""
