"""First-price auctions: learning the chance that a bid wins, and shading bids by it."""
