"""TEMPORARY: moved."""

from pacing_core.pacing.stats import shrunk as shrunk
