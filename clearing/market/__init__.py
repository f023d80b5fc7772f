"""What all parties share: rules, ties, market days, submissions, signals and results, as frozen types."""
