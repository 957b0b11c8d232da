"""The env that runs a city in SUMO."""
