"""Run charts and polynomial bases side by side on the same data."""
