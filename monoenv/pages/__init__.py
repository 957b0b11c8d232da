"""Pages that are one file and need no network: their frame, and the timing sheets."""
