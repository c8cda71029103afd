"""Plots use Okabe and Ito's colours, which colour-blind readers can tell apart.

Dashes back them up.
"""

BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
BLACK = "#000000"
WINE = "#882255"  # from Paul Tol's scheme
GREY = "#767676"

SERIES = (BLUE, VERMILION, GREEN, PURPLE, BLACK, SKY, WINE)
"""Lines take these colours in turn. Orange is not among them, as it stands for faults."""

REFERENCES = ((BLACK, "dashed"), (PURPLE, "dashdot"), (GREY, "dotted"))
FAULT, OUTAGE = ORANGE, VERMILION
HEAT, OFF_AIR = "viridis", "#CCCCCC"
