"""What goes wrong in a simulated day."""
