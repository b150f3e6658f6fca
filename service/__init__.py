"""The pacer service and its command line. Internal: use it through HTTP or `pacer`."""
