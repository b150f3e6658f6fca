"""The journal of charges: its feed, its exports, and reconciling them with the ledger."""
