"""What all analyses share: the model as a system of ODEs, and the lines of a report."""
