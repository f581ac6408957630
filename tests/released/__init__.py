"""What each release stored, kept to show that it still opens."""
