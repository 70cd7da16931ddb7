"""The part `compare`: the everyday jobs on two builds of drowse, which take turns."""

from pathlib import Path
from statistics import geometric_mean, median
from typing import Callable, Sequence

from ..markdown import Figure, duration, print_table, progress
from ..workshop import GIB, Workshop
from .contenders import turn
from .jobs import JOBS, make_inputs
from .options import Options
from .race import Sample, do_jobs

Round = dict[str, Sample]
MEASURES: dict[str, Callable[[Sample], float]] = {
    "time": lambda sample: sample.seconds, "processor": lambda sample: sample.processor_s}


def _rounds(options: Options, workshop: Workshop, inputs: Path,
            state: str) -> list[tuple[Round, Round]]:
    """Ours and theirs. They swap places in each round, so that going first is no advantage."""
    disk, stick = workshop.disk(4 * GIB), workshop.stick(2 * GIB)
    rounds = []
    for number in range(options.rounds):
        progress(f"{state}: round {number + 1}")
        results = {}
        for program in (None, options.against)[::-1 if number % 2 else 1]:
            with turn(state, workshop, disk, stick, options.settings, program) as place:
                results[program] = do_jobs(options.jobs, place, disk, inputs)
        rounds.append((results[None], results[options.against]))
    return rounds


def _summary(ratios: Sequence[float]) -> str:
    return f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def _report(state: str, jobs: list[str], rounds: list[tuple[Round, Round]]) -> list[Figure]:
    def ratios(of: Callable[[Sample], float], key: str) -> list[float]:
        return [of(ours[key]) / of(theirs[key]) for ours, theirs in rounds]

    print_table((state, "the other's time", *(f"{name}, over the other's" for name in MEASURES)), (
        (JOBS[key].title, duration(median(theirs[key].seconds for _, theirs in rounds)),
         *(_summary(ratios(of, key)) for of in MEASURES.values())) for key in jobs))
    return [Figure(f"{state}: {name} over the other's, geometric mean",
                   _summary([geometric_mean(one_round)
                             for one_round in zip(*(ratios(of, key) for key in jobs))]))
            for name, of in MEASURES.items()]


def measure(options: Options) -> list[Figure]:
    print(f"Against {options.against}. Each ratio is taken within one round, and shown as the "
          f"median and range of {options.rounds}. Processor time is the programs' and the "
          "daemon's together.\n")
    figures = []
    with Workshop(options.scratch, 600 * options.rounds) as workshop:
        inputs = workshop.folder()
        make_inputs(inputs)
        for state in ("awake", "asleep"):
            if state in options.contenders:
                figures += _report(state, options.jobs, _rounds(options, workshop, inputs, state))
    return figures
