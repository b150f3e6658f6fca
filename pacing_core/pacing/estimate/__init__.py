"""What a budget learns from its outcomes. Only an estimator's own methods change it."""
