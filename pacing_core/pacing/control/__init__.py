"""From the estimates to a rule. Each module answers for one constraint."""
