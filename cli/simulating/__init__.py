"""The closed loop on the test bench: `run`, `compare` and `plant`."""
