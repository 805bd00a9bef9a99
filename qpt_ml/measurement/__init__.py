"""What is prepared and measured, and the probabilities and counts that result."""
