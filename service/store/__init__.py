"""Redis: the connection, scripts, batching, the embedded server and shared indexes."""
