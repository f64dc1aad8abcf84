"""Choose how to fit the samples. Start reading at `methods.py`, which has the tables and the loop.

=====================================  ==========================================================
`methods`, `reasons`, `search`, `log`  what is tried, in which order, and why something is not
`candidates`, `plan`                   the rule that picks the winner, and what follows from it
`polynomial`, `geodesics`, `stencils`  the methods along one parameter, which share `line`
`patchwork`                            the best of those methods in each interval
`grid`, `kernel`, `scattered`          the methods for any number of parameters
`periodic`, `sides`                    the methods that run others on a part of the samples
`named`                                the methods that only the user asks for
`nested`, `validation`, `audit`        the ways to estimate a candidate's error
`refit`, `layout`                      the test of the winner's estimate, and what no test can see
`likelihood`, `scales`, `jumps`        what is found out about the samples before any fit
=====================================  ==========================================================

All errors in this package are relative: they are shares of `Survey.point_size`. Only the log
is in the user's units.
"""
