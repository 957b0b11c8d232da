"""Switched linear, piecewise affine and mixed logical dynamical systems."""
