"""What users type or save: kinds of value, their limits and units, and text in any encoding."""
