"""Kalman filters: exact for a Gaussian motion under a Gaussian PSF."""
