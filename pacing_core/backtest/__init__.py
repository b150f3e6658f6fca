"""Replays of a trace through the pacing step, and what hindsight could have done. Internal."""
