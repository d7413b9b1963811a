"""Impatient jobs: deadlines, time-outs and call centres."""
