"""The methods for several parameters, and what the layout of their nodes can hide."""
