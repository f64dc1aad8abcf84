"""The file format, its old versions, and old pickles."""
