"""One calculation at one geometry."""
