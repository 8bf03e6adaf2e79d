"""What the commands print and write: summaries, tables, figures and the HTML report."""
