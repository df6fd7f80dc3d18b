"""Reading the models of Combine and pyhf, and writing ours for them."""
