"""This package signs and verifies submissions, receipts, statements and invoices with Ed25519 keys.

Start with `keys.py` for the key files, and then `documents.py` for what is signed. The libraries of the extra `service`
are loaded only when a key is used.
"""
