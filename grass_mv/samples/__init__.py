"""The samples as the choice of method sees them, and the patches that a choice turns them into."""
