"""The `journey` controller: shorter journeys for no more energy."""
