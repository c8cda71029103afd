"""The observer's process serves the live dashboard, so no browser can slow the run."""
