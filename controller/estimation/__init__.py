"""Second stage: where the people are, and how much energy has been spent."""
