"""Choose how to fit the samples. Start reading at `ways.py`, and then `contest.py`.

==========================  =====================================================================
`ways`                      the table of ways for each kind of point
`contest`, `contender`      the loop over the ways, the rule for "beats", and what a way returns
`holdout`                   the samples on which every way is tested
`estimate`                  every step from a fit's misses to the estimate that the user sees
`methods`, `reasons`        the weights within one way: what is tried, and why something is not
`search`, `attempts`        what those methods are given, and what they have returned
`candidates`                the rule that picks among them
`line/`, `box/`, `kernel/`  the methods for one parameter, for several, and for any number
`weighted_sums`, `refit`    the winner of those methods as a contender, and its test
`scales`, `jumps`, `poles`  what is looked for in the samples, or in a fit
==========================  =====================================================================

All errors in this package are relative: they are shares of `Survey.point_size`. Only the log
is in the user's units.
"""
