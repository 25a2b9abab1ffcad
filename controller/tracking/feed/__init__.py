"""What a measurement says besides where the trains are, and whether to believe it."""
