"""Env cards: what each entry of an observation and of an action is."""
