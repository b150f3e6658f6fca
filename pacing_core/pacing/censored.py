"""TEMPORARY: moved."""

from pacing_core.pacing.plan.censored import with_all_prices as with_all_prices
