"""SUMO's process."""
