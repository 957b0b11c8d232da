"""From detector readings to the state of the model, and to a survey of the lanes."""
