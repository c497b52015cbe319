"""Scheduling, measurements and handover."""
