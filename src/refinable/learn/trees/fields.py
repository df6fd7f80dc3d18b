"""The names of the columns in the kernels' plain arrays."""

# The lanes of a row, and of a sum of rows: w, w², and from there on the residuals.
WEIGHT, SQUARE, RESIDUALS = range(3)

# A cut sends an event right if (its bin of FEATURE + SHIFT) % 256 > THRESHOLD.
FEATURE, SHIFT, THRESHOLD = range(3)

# A range of rows.
BEGIN, END = range(2)
