"""Ed25519 keys and signed documents. The libraries of the extra `service` are loaded only when a key is used."""
