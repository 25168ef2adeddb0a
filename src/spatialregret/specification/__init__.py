"""What is asked for: an objective, requirements, and the class of controllers."""
