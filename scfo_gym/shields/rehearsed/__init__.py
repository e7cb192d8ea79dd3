"""The shield for a simulator with no bounds: it plans on a guess, and rehearses each step.

shield ──▶ search ──▶ plan (on the guess, within the wall) ──▶ check
"""
