"""What a command prints while it works, and how its user stops it."""
