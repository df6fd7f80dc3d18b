"""Assemble a likelihood from surrogates and simulated events."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError, RefinableWarning
from refinable.model import paging
from refinable.model.channel import (
    RATIO,
    SMEFT,
    Channel,
    Columns,
    Process,
    fill_columns,
    layout,
    smeft_terms,
)
from refinable.model.likelihood import Likelihood
from refinable.model.matching.channels import matched_channel, most_noise_columns, tilt_terms
from refinable.model.matching.fractions import balancing_factors
from refinable.model.placing import Placing
from refinable.model.priors import Nuisance
from refinable.model.regions import UNBINNED, Partition, Region
from refinable.model.simulation import Simulation
from refinable.names import TILTS
from refinable.polynomial import (
    MANY_TERMS,
    Term,
    design_matrix,
    least_squares_solver,
    undetermined_terms,
)

Array = NDArray[np.floating]
Terms = dict[str, dict[str, list[Term]]]

_MIN_EFFECTIVE_EVENTS = 10
_CANCELLED = 1e-6  # of a bin's absolute weights, under which their sum is rounding


def build_likelihood(
    processes: Sequence[Process],
    simulations: Mapping[str, Simulation],
    *,
    features: Sequence[str],
    pois: Sequence[str],
    nuisances: Sequence[Nuisance] = (),
    luminosity: float,
    regions: Sequence[Region] = (),
    overflow: Mapping[str, float] | None = None,
    simulation_statistics: bool = False,
    matching: bool = False,
    calibrate: bool = False,
) -> Likelihood:
    """Return the likelihood of these processes and their simulations; ``luminosity`` is in 1/fb.

    With ``matching``, unbinned rows respond to each parameter as the simulation does. With
    ``simulation_statistics`` they do too, and the likelihood carries the simulation's error.
    ``calibrate`` is the earlier name of ``matching``.
    """
    processes = sorted(processes, key=lambda process: process.name)
    partition = Partition(features, regions, overflow or {})
    terms = {process.name: _terms(process, features) for process in processes}
    events_per_pb, matching = 1000 * luminosity, matching or calibrate or simulation_statistics
    yields = {p.name: events_per_pb * float(simulations[p.name].weight.sum()) for p in processes}
    if empty := [name for name, value in yields.items() if not value > 0]:
        raise RefinableError(f"{empty[0]} has no selected cross section. Add events or remove it.")
    cells = {p.name: partition.cells(simulations[p.name].x) for p in processes}
    rows = {name: simulations[name].held_out & (cells[name] == UNBINNED) for name in cells}
    for process in processes if matching else ():
        _add_squares(terms[process.name], process, simulations[process.name])
    scales = None
    if simulation_statistics:
        scales = _signal_scales(processes, simulations, events_per_pb)
        simulations = {name: simulations[name].scaled(1 / scales[name]) for name in scales}
        if any(map(np.any, rows.values())) and (tilts := tilt_terms(processes)):
            terms = {name: own | {TILTS: tilts} for name, own in terms.items()}
    total = sum(int(mask.sum()) for mask in rows.values()) + len(partition.labels)
    width = max(place.stop for _, _, place in layout(terms))
    spare = simulation_statistics * most_noise_columns(terms, processes)
    room = paging.zeros((width + spare, total), np.float32)
    channel = Channel(
        partition=partition,
        processes=processes,
        terms=terms,
        yields=yields,
        mixing={name: own / (scales[name] if scales else 1) for name, own in yields.items()},
        columns=room[:width],
        expected=np.zeros(total),
        generator=paging.zeros((len(smeft_terms(terms)), total), np.float32),
    )
    start, places = 0, {}
    for name, mask in rows.items():
        place = places[name] = slice(start, start := start + int(mask.sum()))
        unbinned = cells[name] == UNBINNED
        _fill_events(channel, place, name, simulations[name], mask, unbinned, events_per_pb)
    _scale_fractions(channel, places)
    if partition.labels:
        _fill_bins(channel, simulations, cells, events_per_pb)
    if not channel.expected.sum() > 0:
        raise RefinableError("No simulated event lies in any region. Widen `regions`.")
    if matching:
        floating = [nuisance.name for nuisance in nuisances if nuisance.prior == "floating"]
        placing = Placing(channel, simulations, cells, events_per_pb)
        channel = matched_channel(placing, room, floating, scales)
    if len(channel.smeft_terms) > MANY_TERMS:
        events = [
            (simulations[n].x[own], simulations[n].event_ids()[own]) for n, own in rows.items()
        ]
        x, ids = map(np.concatenate, zip(*events, strict=True))
        channel = replace(channel, row_events=(x, ids))
    return Likelihood([channel], pois, nuisances)


def _terms(process: Process, features: Sequence[str]) -> dict[str, list[Term]]:
    terms = {}
    for name in sorted(process.surrogates, key=lambda name: (name != SMEFT, name)):
        surrogate = process.surrogate(name)
        if surrogate.features is not None and list(surrogate.features) != list(features):
            raise RefinableError(
                f"The {name} surrogate of {process.name} was trained on the features "
                f"{list(surrogate.features)}, not on {list(features)}. Train it again."
            )
        if name != RATIO:
            terms[name] = [tuple(term) for term in surrogate.terms]
    return terms


def _add_squares(terms: dict[str, list[Term]], process: Process, simulation: Simulation) -> None:
    """Give each group of degree 1 the terms ν² that its base points determine.

    They hold what up and down have in common. No surrogate has them: the merge measures them.
    """
    for name, own in terms.items():
        surrogate = process.surrogate(name)
        is_exact = name == SMEFT or getattr(surrogate, "kind", "") == "formula"
        if is_exact or name in process.symmetrised or any(len(term) > 1 for term in own):
            continue
        points = [dict(zip(surrogate.parameters, p, strict=True)) for p in simulation.points(name)]
        for square in [term * 2 for term in own] if points else ():
            if not undetermined_terms([*own, square], design_matrix([*own, square], points)):
                own.append(square)


def _signal_scales(
    processes: Sequence[Process], simulations: Mapping[str, Simulation], events_per_pb: float
) -> dict[str, float]:
    """Each process's SM yield over that at the reference, where all events weigh alike.

    There the rows are the union of the samples, whatever cross section a signal was given.
    """
    sums: dict[str | None, Any] = {}
    for process in processes:
        own, weight = simulations[process.name], simulations[process.name].weight.astype(float)
        found = np.array([own.reuse * weight @ weight, weight.sum()])
        sums[process.signal_strength] = sums.get(process.signal_strength, 0.0) + found
    means = {strength: squares / total for strength, (squares, total) in sums.items()}
    reference = means.get(None, 1 / events_per_pb)
    return {
        process.name: float(means[process.signal_strength] / reference) for process in processes
    }


def _fill_events(
    channel: Channel,
    place: slice,
    name: str,
    simulation: Simulation,
    used: NDArray[np.bool_],
    unbinned: NDArray[np.bool_],
    events_per_pb: float,
) -> None:
    if not unbinned.any():
        return
    if not simulation.weight[used].sum() > 0:
        raise RefinableError(
            f"{name} has {unbinned.sum()} unbinned events, and no positive weight among the "
            "held-out ones. Add events, or bin the regions that it enters."
        )
    # The held-out events stand for all of them.
    scale = events_per_pb * simulation.weight[unbinned].sum() / simulation.weight[used].sum()
    channel.expected[place] = scale * simulation.weight[used]
    if simulation.smeft is not None:
        for row, column in zip(channel.generator_rows(name), simulation.smeft.T, strict=True):
            channel.generator[row, place] = scale * column[used]
    if stored := simulation.columns:
        within = slice(None) if used[simulation.held_out].all() else used[simulation.held_out]
        fill_columns(
            channel.columns[:, place],
            channel.processes,
            channel.terms,
            channel.mixing,
            lambda owner, surrogate: stored(owner, surrogate)[within],
        )
    else:
        channel.columns[:, place] = channel.columns_on(
            simulation.x[used], simulation.event_ids()[used]
        )


def _scale_fractions(channel: Channel, places: Mapping[str, slice]) -> None:
    """Make each process's fraction, summed over the rows, its yield there.

    A classifier is calibrated on its training events, which flatter it if they are few.
    """
    if len(places) == 1 or not channel.unbinned_rows:
        return
    rows = slice(channel.unbinned_rows)
    indices = [place.start for _, name, place in layout(channel.terms) if name is None]
    expected = channel.expected[rows]
    shares = paging.filled((len(indices), len(expected)), lambda p: channel.columns[indices, p])
    wanted = np.array([channel.expected[place].sum() for place in places.values()])
    factors = balancing_factors(shares, expected, wanted)
    total = factors @ shares
    for name, index, share, factor in zip(places, indices, shares, factors, strict=True):
        channel.columns[index, rows] = factor * share / total
        channel.mixing[name] *= float(factor)


def _fill_bins(
    channel: Channel,
    simulations: Mapping[str, Simulation],
    cells: Mapping[str, NDArray[np.intp]],
    events_per_pb: float,
) -> None:
    """Section 6.1: yields and their interpolation come from all the simulated events."""
    labels = np.array(channel.partition.labels)
    bins = slice(channel.unbinned_rows, None)

    def sums(where: NDArray[np.intp], weight: Array) -> Array:
        return events_per_pb * np.bincount(where[where >= 0], weight[where >= 0], len(labels))

    nominal = {name: sums(cells[name], simulations[name].weight) for name in cells}
    for owner, value in nominal.items():
        value[abs(value) < _CANCELLED * sums(cells[owner], abs(simulations[owner].weight))] = 0
        _warn_about(labels[value < 0], f"{owner} has a negative yield and is left out")
        value.clip(min=0, out=value)
    total = channel.expected[bins] = np.sum(list(nominal.values()), axis=0)
    # A signal's many events say nothing about the background under it.
    judged = [p.name for p in channel.processes if not p.signal_strength] or list(cells)
    squares = events_per_pb * sum(sums(cells[n], simulations[n].weight ** 2) for n in judged)
    sizes = sum(nominal[name] for name in judged)
    thin = (sizes > 0) & (sizes**2 < _MIN_EFFECTIVE_EVENTS * squares)
    _warn_about(labels[thin], f"fewer than {_MIN_EFFECTIVE_EVENTS} effective simulated events lie")
    columns: Columns = channel.columns[:, bins]
    processes = {process.name: process for process in channel.processes}
    for owner, name, place in layout(channel.terms):
        simulation, filled = simulations[owner], nominal[owner] > 0
        if name is None:
            columns[place, filled] = nominal[owner][filled] / total[filled]
        elif name == SMEFT:
            assert simulation.smeft is not None, "bins need the SMEFT coefficients"
            changes = np.array([sums(cells[owner], column) for column in simulation.smeft.T])
            lost = labels[~filled & changes.any(axis=0)]
            _warn_about(lost, f"{owner} has SMEFT terms but no SM yield, and is left out")
            columns[place, filled] = changes[:, filled] / nominal[owner][filled]
            channel.generator[channel.generator_rows(owner), bins] += changes * filled
        elif name != TILTS:
            assert simulation.variations, "bins need the variations"
            varied = simulation.varied(name)
            at_points = np.array(
                [
                    sums(cells[owner] if x is simulation.x else channel.partition.cells(x), weight)
                    for x, weight, *_ in varied.values()
                ]
            )
            usable = filled & (at_points > 0).all(axis=0)
            _warn_about(labels[filled & ~usable], f"{name} empties {owner}, so it is not applied")
            log_ratios = np.log(at_points[:, usable] / nominal[owner][usable])
            parameters = processes[owner].surrogate(name).parameters
            points = [dict(zip(parameters, point, strict=True)) for point in varied]
            solver = least_squares_solver(channel.terms[owner][name], points)
            columns[place, usable] = solver @ log_ratios


def _warn_about(labels: NDArray[np.str_], finding: str) -> None:
    if len(labels):
        warnings.warn(
            f"{finding} in {len(labels)} bin(s), such as `{labels[0]}`. Use wider bins.",
            RefinableWarning,
            stacklevel=2,
        )
