"""The domain, the samples and the options, read and checked once."""
