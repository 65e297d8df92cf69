"""The model language: from bytes to a checked structure."""
