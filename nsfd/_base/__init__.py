"""What every layer uses: errors, checks of values, labels, matrices, graphs and the C core."""
