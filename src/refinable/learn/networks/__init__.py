"""Neural networks that stand in for the trees."""
