"""Certificates for systems of equations: feedback on grids, cycles of boxes, and proofs of no."""
