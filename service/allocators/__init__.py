"""Allocators: many resources, and a choice among the options of each request."""
