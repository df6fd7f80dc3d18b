"""Workspaces and datacards as other tools' users write them."""

import json

import hist
import numpy as np
import uproot


def random_workspace(seed, channels=3, bins=4):
    """With every kind of modifier, some of them shared, fixed or given other settings."""
    rng = np.random.default_rng(seed)

    def modifier(name, kind, data=None):
        return {"name": name, "type": kind, "data": data}

    def sample(channel, name, size):
        data = rng.uniform(5, 60, size)
        ends = {end: list(data * rng.uniform(0.85, 1.2, size)) for end in ("lo_data", "hi_data")}
        errors = list(data * rng.uniform(0.02, 0.2, size) * (rng.random(size) < 0.85))
        rates = [{"lo": rng.uniform(0.7, 1.1), "hi": rng.uniform(0.9, 1.4)} for _ in range(2)]
        offered = [
            modifier("lumi", "lumi"),
            modifier("shared", "normsys", rates[0]),
            modifier("shared", "histosys", ends),
            modifier(f"rate{rng.integers(3)}", "normsys", rates[1]),
            modifier(
                f"shape{rng.integers(3)}",
                "histosys",
                dict(zip(ends, [*ends.values()][::-1], strict=True)),
            ),
        ]
        own = {
            "signal": [modifier("mu", "normfactor"), offered.pop(0)],
            "top": [modifier("k", "normfactor"), modifier(f"stat_{channel}", "staterror", errors)],
            "w": [modifier(f"stat_{channel}", "staterror", errors), modifier("held", "normfactor")],
            "fakes": [modifier(f"sys_{channel}", "shapesys", errors)],
            "qcd": [modifier(f"free{size}", "shapefactor")] * (channel == "c1"),
        }[name]
        own += [each for each in offered if rng.random() < 0.7]
        return {"name": name, "data": list(data), "modifiers": own}

    sizes = {f"c{n}": int(rng.integers(1, bins + 1)) for n in rng.permutation(channels)}
    names = "signal", "top", "w", "fakes", "qcd"
    listed = [{"name": c, "samples": [sample(c, n, k) for n in names]} for c, k in sizes.items()]
    counts = {c["name"]: rng.poisson(np.sum([s["data"] for s in c["samples"]], 0)) for c in listed}
    lumi = {"auxdata": [1.02], "sigmas": [0.03], "bounds": [[0.5, 1.5]], "inits": [1.0]}
    settings = [{"name": "lumi", **lumi}, {"name": "held", "inits": [1.3], "fixed": True}]
    return {
        "version": "1.0.0",
        "channels": listed,
        "observations": [{"name": name, "data": own.tolist()} for name, own in counts.items()],
        "measurements": [{"name": "main", "config": {"poi": "mu", "parameters": settings}}],
    }


def written(path, content):
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    return path


def counting_card(observed, signal, background, *lines):
    head = ["bin a", f"observation {observed}", "bin a a", "process s b", "process 0 1"]
    return "\n".join([*head, f"rate {signal} {background}", *lines]) + "\n"


def write_histograms(path, **contents):
    """Each is a list of contents, or a pair of contents and variances."""
    with uproot.recreate(path) as file:
        for name, own in contents.items():
            values, variances = own if isinstance(own, tuple) else (own, own)
            found = hist.Hist.new.Regular(len(values), 0, 1).Weight()
            found[...] = np.column_stack([values, variances])
            file[name] = found
