"""The carriers of `Channel`, one a file."""
