"""All that a no without a solver rests on: mean flows, and the green time that they need."""
