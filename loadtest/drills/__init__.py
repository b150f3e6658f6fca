"""Faults under load. Each drill ends by reconciling the ledger with the clients' own record."""
