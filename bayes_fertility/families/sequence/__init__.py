"""Births, deaths and stopping in sequence, after Bhalotra and van Soest (2006)."""
