"""The studies of the paper, run again: figures, and verdicts that follow from the numbers."""
