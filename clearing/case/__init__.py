"""An area's private data, and the readers and importers that produce it."""
