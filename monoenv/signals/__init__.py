"""Signals in seconds: their stages, the changes between these, and an audit of what was shown.

A *signal* is one controller, and a *movement* is one letter of its state. A *stage* is a state that
a controller may choose and hold, and a *change* is what runs between two stages.
"""
