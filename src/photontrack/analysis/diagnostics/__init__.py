"""The evidence for and against a fit, as numbers that can be drawn."""
