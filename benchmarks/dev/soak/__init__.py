"""The long run of hostile policies against the shield."""
