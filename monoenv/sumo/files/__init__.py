"""SUMO's files: networks, configurations, programs and records."""
