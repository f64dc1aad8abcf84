"""The smoothest linear equation that some samples satisfy, on small matrices."""
