"""Live control outside an env: readings go in, and lights come out."""
