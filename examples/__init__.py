"""Short ad servers that use pacer."""
