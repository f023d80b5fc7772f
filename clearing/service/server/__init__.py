"""The operator's side: takes submissions over HTTP, runs the rounds, closes the gate and clears."""
