"""The public functions. Each turns Python's arguments into a workflow's, and returns its result."""
