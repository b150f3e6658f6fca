"""The benchmark and the fault drills. They aim only at servers they start on loopback."""
