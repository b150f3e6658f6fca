"""A client for the pacer service."""
