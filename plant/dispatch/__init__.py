"""The control room's side of the loop: what it sees, whom it asks, and who obeys."""
