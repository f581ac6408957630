"""What is simulated: column, inlet, isotherm, problem and solution."""
