"""A city in a running SUMO, behind the spaces of its imported model."""
