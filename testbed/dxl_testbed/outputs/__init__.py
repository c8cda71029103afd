"""How commands write their results, without ever losing a file of the user's."""
