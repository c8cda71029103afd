"""`dxl sweep` runs a grid of scenarios over several seeds."""
