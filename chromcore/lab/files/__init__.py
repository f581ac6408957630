"""Readers of instruments' files: one tolerant table reader, and thin layers for the vendors."""
