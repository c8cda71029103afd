"""`dxl compare` puts learners side by side on standard cases, on equal terms."""
