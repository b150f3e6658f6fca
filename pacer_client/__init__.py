"""A client for pacer's HTTP API."""

# Imports are relative, since the package has another name when it is installed alone.
from ._clients import AsyncClient, Client
from ._replies import Bid, PacerError, Refused, SpendNotDelivered, Unreachable, Winner

__all__ = [
    "AsyncClient",
    "Bid",
    "Client",
    "PacerError",
    "Refused",
    "SpendNotDelivered",
    "Unreachable",
    "Winner",
]
