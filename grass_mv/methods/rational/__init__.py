"""The rational function of one parameter, on small matrices: its form, its fit and its poles."""
