"""Guess the next point of a sequence from the ones so far."""
