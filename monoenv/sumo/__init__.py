"""SUMO's files, and running SUMO."""
