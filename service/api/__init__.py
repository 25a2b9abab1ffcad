"""What a request meets: the gate, access, the routes, and the shape of a refusal."""
