"""Choose how to fit the samples, and estimate the error. Start reading at `selector.py`.

=================================  ===============================================================
`screening`, `jumps`               what is looked for in the samples before the choice
`candidates`, `scales`             the one list of methods, and the scales to try them on
`selector`, `folds`, `validation`  the cross-validation that chooses, and estimates
`stretches`                        the same for each side of a jump
`choice`, `binding`                these steps in their order, and the winner on the tall data
=================================  ===============================================================

All errors in this package are shares of `Samples.point_size`. Only the log is in the user's units.
"""
