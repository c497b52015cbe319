"""Arrivals, movement and offered traffic."""
