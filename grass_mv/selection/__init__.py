"""Candidates, their error estimates, and the choice among them."""
