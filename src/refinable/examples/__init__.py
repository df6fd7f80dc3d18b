"""The analyses that `refinable init` starts from."""
