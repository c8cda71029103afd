"""`dxl compare`: learners side by side on standard cases, on equal terms."""
