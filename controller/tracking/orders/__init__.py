"""What the dispatcher has ordered: limits on times, changes to trips, and who works which."""
