"""The exceptions and warnings of the library."""


class ChartError(ValueError):
    """A sample lies outside the chart that was asked for."""


class AccuracyWarning(UserWarning):
    """A result should not be trusted."""


class KindError(TypeError, ValueError):
    """An argument is the right container with the wrong kind of content, such as dates."""
