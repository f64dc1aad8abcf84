"""A fitted curve: its pieces, their evaluation, its error estimate, and `reduce`."""
