"""`dxl paper` repeats the paper's experiments, and tests its claims."""
