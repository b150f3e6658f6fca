"""The hot path: bids, spend reports and signed notices."""
