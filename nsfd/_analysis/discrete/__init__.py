"""What a scheme keeps of a model, and the denominators with which it does."""
