"""Liu 2023: the methods that it sets beside its MILP, and its experiments."""
