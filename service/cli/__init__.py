"""The `pacer` command, one module per sub-command."""
