"""Fit the generator's parton densities to an LHAPDF6 grid, and rewrite densities.json.

python benchmarks/fit_parton_densities.py NNPDF23_lo_as_0130_qed_0000.dat
"""

import argparse
import json
from pathlib import Path

import numpy as np

from refinable.tt2l.generator import densities

PDG_IDS = {"g": [21], "u": [2], "ubar": [-2], "d": [1], "dbar": [-1], "s": [3, -3], "c": [4, -4]}


def read_grid(path):
    """x, the scale, and x f by parton, at the grid's nodes within the range of the fit."""
    nodes = []
    for block in Path(path).read_text().split("---")[1:-1]:
        lines = block.strip().splitlines()
        xs, scales, ids = (np.array(line.split(), dtype=float) for line in lines[:3])
        x, scale = np.meshgrid(xs, scales, indexing="ij")
        nodes.append(np.column_stack([x.ravel(), scale.ravel(), np.loadtxt(lines[3:])]))
    x, scale, *columns = np.concatenate(nodes).T
    by_id = dict(zip(ids, columns, strict=True))
    inside = (np.clip(x, *densities.X_RANGE) == x) & (
        np.clip(scale, *densities.SCALE_RANGE) == scale
    )
    values = {
        parton: np.mean([by_id[pdg_id][inside] for pdg_id in PDG_IDS[parton]], axis=0)
        for parton in densities.PARTONS
    }
    return x[inside], scale[inside], values


def fit(x, scale, values):
    """Least squares in log(x f). Where a density is tiny, it counts less."""
    design = densities.scale_basis(scale)[:, None] * densities.x_basis(x)
    values = np.maximum(values, 1e-9)
    weights = values / (values + 1e-3) + 1e-3
    rows = design.reshape(-1, len(x))
    solution = np.linalg.lstsq((rows * weights).T, np.log(values) * weights)[0]
    return solution.reshape(design.shape[:2]).round(5), np.exp(solution @ rows) / values - 1


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("grid", help="member 0 of the set, in the lhagrid1 format")
    x, scale, values = read_grid(parser.parse_args().grid)
    lines = []
    for parton, column in values.items():
        coefficients, errors = fit(x, scale, column)
        lines.append(f' "{parton}": {json.dumps(coefficients.tolist())}')
        errors = np.abs(errors[column > 0.01])
        print(f"{parton:5} where x f > 0.01: mean {errors.mean():.2%}, worst {errors.max():.2%}")
    target = Path(densities.__file__).with_suffix(".json")
    target.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
