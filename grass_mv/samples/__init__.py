"""The samples as small matrices, which is all that the methods and their selection work on."""
