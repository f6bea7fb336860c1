"""Where a learner keeps its numbers: the table of rows, and the episode in hand."""
