"""`metrompc demo`, and the processes that it runs."""
