"""Running the notebooks: command line, figure style, tables and verdicts."""
