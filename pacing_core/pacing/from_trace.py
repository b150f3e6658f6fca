"""TEMPORARY: moved."""

from pacing_core.pacing.plan.from_trace import buckets_of as buckets_of
