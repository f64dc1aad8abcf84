"""The paper's test problems, tables and figures."""
