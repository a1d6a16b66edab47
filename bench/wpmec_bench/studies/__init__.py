"""Experiments that end in a table or a figure: comparisons, the paper's figures, the demo and the stress sweep."""
