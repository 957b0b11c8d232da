"""What a traffic engineer reads: streets by name, figures for each approach, and timing sheets."""
