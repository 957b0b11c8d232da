"""Solver-free search for controls. It only proposes: `synthesis.certify` decides."""
