"""Make the model respond to each parameter as the simulation does, and measure the noise of that.

docs/coverage.md gives the equations, whose symbols the code uses.

- `channels` and `row_sets` take the steps in turn.
- `directions` chooses the functions D, and `fractions` matches g and a.
- `basis` makes them orthonormal within a process.
- `smeft` and `nuisances` measure the responses J and their noise.
- `shapes` turns that noise into the likelihood's hidden shapes.
"""
