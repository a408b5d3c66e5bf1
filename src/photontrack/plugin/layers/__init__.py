"""Layers to events and results to layers: the reader, the writers and the samples."""
