"""Filters for a motion that switches between states: one for tracks, and one for photons."""
