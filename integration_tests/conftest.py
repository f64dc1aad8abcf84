from tests import conftest  # noqa: F401  (It seeds Hypothesis.)
