"""What `reduce`, `carry`, `modes` and `observe` evaluate, at a cost that is free of n."""
