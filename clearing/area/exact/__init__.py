"""The exact value function: Algorithm 1 of the paper, and curves along one tie."""
