"""What is asked for: an objective, caps, and the class of controllers."""
