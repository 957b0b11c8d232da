"""Systems from equations: their text, their compiled step, and an interval bound on it."""
