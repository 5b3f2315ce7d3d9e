"""What is measured, and the equations that tie it to the state."""
