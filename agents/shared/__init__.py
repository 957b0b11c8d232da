"""One small network for every junction and meter: what it sees, its weights, and its training."""
