"""A historian's samples as experiments.

export ──exports──▶ a series for each tag ──holds──▶ stretches ──averages──▶ readings
"""
