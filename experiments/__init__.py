"""The experiments of the papers behind pacer. Run `python -m experiments --help`."""
