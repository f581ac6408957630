"""Two schemes that are related to the paper's, but are not in it."""
