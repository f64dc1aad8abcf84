"""The methods along one parameter, where each interval may have a formula of its own."""
