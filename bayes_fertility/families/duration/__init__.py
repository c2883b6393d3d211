"""Parametric models of the time to the next birth, with stopping, frailty, windows and effects."""
