"""Solver-free search for controls. It only proposes: `synthesis.bounds.certify` decides."""
