"""Turns a NumPy formula into machine code: trace it, differentiate it, compile it. It knows no chemistry."""
