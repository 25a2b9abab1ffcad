"""Eclipse SUMO as the plant: it moves the trains, and each person. It needs the `sumo` extra."""
