"""What the trains report: which trip each is on, and which trips have none."""
