"""What the user sees while work goes on. The command and the Python interface share it."""
