"""The test bench: a simulated metro that plays the dispatch system."""
