"""How the trains really ran, and what that says of the railway."""
