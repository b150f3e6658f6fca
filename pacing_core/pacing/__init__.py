"""Pacing one budget: plans, policies and the step that runs them. Internal."""
