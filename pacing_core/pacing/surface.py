"""TEMPORARY: moved."""

from pacing_core.pacing.plan.surface import Plan as Plan
