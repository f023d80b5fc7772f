"""A live market between separate parties: the operator's HTTP server, an area's agent, and signed statements."""
