"""The methods: each fits samples on small matrices, fits them again, and binds the tall data."""
