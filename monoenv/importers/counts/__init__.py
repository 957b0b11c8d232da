"""A city for SUMO from a network and a sheet of turning counts."""
