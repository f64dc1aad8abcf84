"""The rational function of one parameter. `barycentric` has its form, and `aaa` fits it."""
