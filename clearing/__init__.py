"""Clears and settles multi-area power markets from sets of unit commitment solutions."""
