"""Views show results to people, as figures, tables and the report."""
