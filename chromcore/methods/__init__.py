"""How a problem is solved: the schemes, `solve` and its error control."""
