"""The algorithm that regularises itself: a smooth first stage, then trees with random cuts."""
