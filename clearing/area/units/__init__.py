"""An area's units one by one. At given bus prices and reserve prices they do not interact."""
