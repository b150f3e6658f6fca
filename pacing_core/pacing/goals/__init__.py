"""The objectives `value` and `conversions`, and their targets."""
