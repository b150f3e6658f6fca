"""Every route, the fast path, the status page and /metrics. Nothing below knows HTTP."""
