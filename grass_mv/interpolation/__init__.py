"""Join a chart to a polynomial: read samples, choose pieces, evaluate, diagnose and store."""
