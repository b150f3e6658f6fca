"""A client for pacer's bid and spend routes."""

from pacer_client._clients import AsyncClient, Client
from pacer_client._replies import Bid, PacerError, Refused, SpendNotDelivered

__all__ = ["AsyncClient", "Bid", "Client", "PacerError", "Refused", "SpendNotDelivered"]
