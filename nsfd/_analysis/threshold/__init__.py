"""The infected compartments, the disease-free state and R0."""
