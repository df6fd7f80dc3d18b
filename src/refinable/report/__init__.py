"""The report: one self-contained page, and a few lines for the terminal."""
