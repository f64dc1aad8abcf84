"""Place samples until the error estimate meets a tolerance."""
