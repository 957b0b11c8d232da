"""From detector readings to the state of the model."""
