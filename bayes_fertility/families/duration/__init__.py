"""Parametric models of the time to the next birth, with a cure fraction, frailty and interval censoring."""
