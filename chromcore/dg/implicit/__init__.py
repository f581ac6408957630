"""The engine behind `ImplicitDG`, for stiff problems, mass transfer and rate laws. Start reading at stepper.py."""
