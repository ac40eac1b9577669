"""The paper's nine result figures, as data. Each has one panel for each world."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hmbt_cli.output.tables import SIDE_INFORMATION
from hmbt_cli.paper.lab import IDEAL, ONE_AP, Lab, hashed, world
from hmbt_gym import Scenario
from hmbt_gym.evaluation import mean_interval, share_interval

SNR = "SNR per antenna at 10 m (dB)"
_BUCKETS = "buckets B"
_TARGET = 0.9


class Point(NamedTuple):
    """A mean with its 95% interval.

    `settings` says exactly which policy made it. `policy` is its name, and empty for a limit or a formula. `marks`
    are those of its side information.
    """

    series: str
    x: float
    mean: float
    low: float
    high: float
    settings: str
    policy: str = ""
    marks: str = ""


class Plot(NamedTuple):
    points: Callable[[Lab, str], Iterator[Point]]
    x: str
    y: str
    caption: str
    log_y: bool = False
    note: str = ""


def _point(lab: Lab, series: str, x: float, spec: str, scenario: Scenario, metric: str = "accuracy") -> Point:
    result = lab.measure(spec, scenario)
    interval = mean_interval if metric == "rate" else share_interval
    mean, low, high = (result.slots,) * 3 if metric == "slots" else interval(result.values(metric))
    marks = "".join(mark for kind, (mark, _) in SIDE_INFORMATION.items() if kind in result.side_information)
    return Point(series, x, mean, low, high, repr(lab.tuned(spec, scenario)), spec.split(":")[0], marks)


def _snrs(lab: Lab) -> tuple[int, ...]:
    """Per antenna. The paper's SNR is 27.1 dB higher, so these start below its 5 dB."""
    return lab.pick((-25, -20, -15, -10, -5, 0, 5, 10, 15, 20, 25), (-25, -10, 5, 20))


def _buckets(lab: Lab) -> tuple[int, ...]:
    return lab.pick((8, 14, 20, 26, 32, 48, 64), (32, 64))


_COMPARED = {
    "exhaustive": "exhaustive",
    "exhaustive, DFT": "exhaustive-dft",
    "EIMB": "eimb",
    "HMB, B=32": hashed(),
    "HMB, B=64": hashed(buckets=64),
}


def accuracy_snr(lab: Lab, name: str) -> Iterator[Point]:
    for series, spec in (_COMPARED | {"HMB with the belief, B=32": hashed("hmb-bayes")}).items():
        yield from (_point(lab, series, snr, spec, world(name, snr)) for snr in _snrs(lab))


def accuracy_buckets(lab: Lab, name: str) -> Iterator[Point]:
    for snr in lab.pick((-20, -5, 0, 5, 10), (-5, 5)):
        yield from (_point(lab, f"HMB, {snr} dB", b, hashed(buckets=b), world(name, snr)) for b in _buckets(lab))
    for bins, arms in lab.pick(((8, 128), (16, 64), (30, 32), (60, 16)), ((30, 32), (60, 16))):
        yield _point(lab, "EIMB, 5 dB", bins, f"eimb:arms={arms}", world(name, 5))


def soft_hard(lab: Lab, name: str) -> Iterator[Point]:
    compared = {
        "HMB, soft": hashed(),
        "HMB, soft, order inferred": hashed("hmb-blind"),
        "HMB, hard": hashed("hmb-hard"),
        "EIMB": "eimb",
    }
    for series, spec in compared.items():
        yield from (_point(lab, series, snr, spec, world(name, snr)) for snr in _snrs(lab))


def _rates(lab: Lab, scenarios: dict[int, Scenario]) -> Iterator[Point]:
    for x, scenario in scenarios.items():
        yield Point("perfect CSI", x, *mean_interval(lab.measure("exhaustive", scenario).perfect_rate), "conj(H)")
    for series, spec in _COMPARED.items():
        yield from (_point(lab, series, x, spec, scenario, "rate") for x, scenario in scenarios.items())


def rate_snr(lab: Lab, name: str) -> Iterator[Point]:
    return _rates(lab, {snr: world(name, snr) for snr in _snrs(lab)})


def rate_distance(lab: Lab, name: str) -> Iterator[Point]:
    def at(distance: int) -> Scenario:
        if name == IDEAL:
            return world(name, 5 - 20 * float(np.log10(distance / 10)))
        return world(name, 5, range_m=distance if name == ONE_AP else (0.4 * distance, 1.6 * distance))

    return _rates(lab, {distance: at(distance) for distance in lab.pick((10, 15, 20, 30, 45, 60, 80), (10, 40))})


def _by_rounds(lab: Lab, name: str, metric: str) -> Iterator[Point]:
    for rounds in lab.pick((3, 4, 5, 6), (3, 5, 6)):
        for b in _buckets(lab):
            yield _point(lab, f"L={rounds}", b, hashed(buckets=b, rounds=rounds), world(name, 5), metric)


def far_field(lab: Lab, name: str) -> Iterator[Point]:
    for label, spec in (("exhaustive", "exhaustive"), ("HMB", hashed())):
        for series, codebook in ((f"{label}, polar codebook", "polar"), (f"{label}, DFT codebook", "dft")):
            for snr in _snrs(lab):
                yield _point(lab, series, snr, spec, world(name, snr, far_field=True, codebook=codebook))


def _slots_to_target(lab: Lab, series: str, decoder: str, scenario: Scenario) -> Iterator[Point]:
    """The fewest whole rounds that reach the target; the interval is where its bounds do. Nothing if none does."""
    reached: list[float] = []
    for rounds in lab.pick((1, 2, 3, 4, 5, 6, 8, 10), (3, 6)):
        point = _point(lab, series, scenario.n_words, hashed(decoder, rounds=rounds) + ":phases=random", scenario)
        reached += [32.0 * rounds] * (sum(value >= _TARGET for value in point[2:5]) - len(reached))
        if len(reached) == 3:
            break
    if len(reached) >= 2:
        high = reached[2] if len(reached) == 3 else float("nan")
        yield point._replace(mean=reached[1], low=reached[0], high=high, settings=f"{decoder}:buckets=32:phases=random")


def overhead_codebook(lab: Lab, name: str) -> Iterator[Point]:
    for cols in lab.pick((32, 64, 96, 128, 160), (32, 128)):
        scenario = world(name, 20, cols=cols)
        for series, spec in (("exhaustive", "exhaustive"), ("EIMB", "eimb")):
            yield _point(lab, series, scenario.n_words, spec, scenario, "slots")
        stated = 32 * float(np.log2(scenario.array.size))
        yield Point("HMB as stated, B log2(MN)", scenario.n_words, stated, stated, stated, "formula")
        yield from _slots_to_target(lab, "HMB, to reach 90%", "hmb", scenario)
        yield from _slots_to_target(lab, "HMB with the belief, to reach 90%", "hmb-bayes", scenario)


_RATE = "rate (bit/s/Hz)"
_AXES = "The paper's SNR is the one per beam (top axis)"
_CSI = "Perfect CSI is the beam matched to the true channel."
_RAISED = "32.1 dB per beam (5 dB per antenna)"
FIGURES = {
    "accuracy_snr": Plot(accuracy_snr, SNR, "accuracy", f"Accuracy against SNR, L=6. {_AXES}"),
    "accuracy_buckets": Plot(
        accuracy_buckets,
        _BUCKETS,
        "accuracy",
        "Accuracy against buckets, L=6. SNRs are per antenna: add 27.1 dB for the paper's",
    ),
    "soft_hard": Plot(soft_hard, SNR, "accuracy", f"Soft against hard decision, B=32, L=6. {_AXES}"),
    "rate_snr": Plot(rate_snr, SNR, _RATE, f"Rate against SNR, L=6. {_AXES}", note=_CSI),
    "rate_distance": Plot(
        rate_distance,
        "mean distance (m)",
        _RATE,
        f"Rate against distance: each layout scaled, {_RAISED} at 10 m",
        note=_CSI,
    ),
    "accuracy_rounds": Plot(
        lambda lab, name: _by_rounds(lab, name, "accuracy"),
        _BUCKETS,
        "accuracy",
        f"HMB's accuracy against buckets, {_RAISED}",
    ),
    "overhead_rounds": Plot(
        lambda lab, name: _by_rounds(lab, name, "slots"), _BUCKETS, "slots", "HMB's overhead against buckets"
    ),
    "far_field": Plot(far_field, SNR, "accuracy", f"Accuracy for far-field users, B=32, L=6. {_AXES}"),
    "overhead_codebook": Plot(
        overhead_codebook,
        "words in the codebook",
        "slots",
        "Overhead against codebook size, 20 dB per antenna (41 to 48 dB per beam)",
        log_y=True,
        note="A point is missing where ten rounds do not reach 90%. MN is the number of antennas.",
    ),
}
