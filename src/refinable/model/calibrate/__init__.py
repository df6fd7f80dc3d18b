"""Make the model respond to each parameter as the simulation does, and measure the noise of that.

To first order a fit solves Σ_data t = Σ_model t for each score t. It is unbiased if the model's
change of Σ w·t with every parameter is the simulation's own, however poor t is. That change is a
sum over varied weights or shifted events, so it needs no training.
"""
