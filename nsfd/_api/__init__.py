"""The public objects and functions. They unwrap a `Model`, and call downward."""
