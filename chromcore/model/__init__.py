"""The objects that users construct or receive: column, inlet, isotherm, transfer, problem and solution."""
