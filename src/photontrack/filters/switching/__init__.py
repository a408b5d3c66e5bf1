"""Filters for a motion that switches between states: one for tracks, and one for photons."""

from photontrack.filters.switching.tracks import SwitchingTracks

__all__ = ["SwitchingGrid", "SwitchingTracks"]

SwitchingGrid = SwitchingTracks
