"""These modules draw the plots, and give them one look."""
