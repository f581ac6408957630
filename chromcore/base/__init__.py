"""What every other folder needs: errors, checks of arguments, immutable values, polylines and progress."""
