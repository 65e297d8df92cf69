"""The checked model without its parser: flows, events, and equations turned into flows."""
