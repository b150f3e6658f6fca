"""Simulated traffic against the real service."""
