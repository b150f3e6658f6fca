"""TEMPORARY: moved."""

from pacing_core.pacing.control.context import PolicyContext as PolicyContext
from pacing_core.pacing.control.policies import POLICIES as POLICIES
