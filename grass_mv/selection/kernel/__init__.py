"""Kernel weights for any number of parameters: their settings, their basis and their errors."""
