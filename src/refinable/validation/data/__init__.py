"""Whether the model describes the data: distributions, yields and the goodness of fit."""
