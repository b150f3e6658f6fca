"""Reading auction traces. Internal."""
