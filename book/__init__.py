"""The static site that `make book` builds."""
