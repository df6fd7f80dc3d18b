"""Finding minima of the likelihood. The modules beside this package make results of them."""
