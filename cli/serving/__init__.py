"""The service and its history: `serve` and `replay`."""
