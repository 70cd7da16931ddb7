"""The part `compare`: the everyday jobs on two builds of drowse, which take turns."""

from contextlib import ExitStack
from pathlib import Path
from statistics import geometric_mean, median
from typing import Callable, Sequence

from ..markdown import Figure, duration, print_table, progress
from ..workshop import GIB, Workshop
from .contenders import turn
from .jobs import JOBS, make_inputs, with_needs
from .options import Options
from .race import Sample, do_job

Round = dict[str, Sample]
MEASURES: dict[str, Callable[[Sample], float]] = {
    "time": lambda sample: sample.seconds, "processor": lambda sample: sample.processor_s}


def _round(options: Options, inputs: Path, state: str, swapped: bool) -> tuple[Round, Round]:
    """
    Ours and theirs. Both are mounted throughout and do each job in turn, so that a change in the
    machine's load strikes both alike.
    """
    with Workshop(options.scratch) as workshop, ExitStack() as stack:
        sides = []
        for program in (None, options.against):
            disk, stick = workshop.disk(4 * GIB), workshop.stick(2 * GIB)
            mounting = turn(state, workshop, disk, stick, options.settings, program)
            sides.append((stack.enter_context(mounting), disk))
        samples: tuple[Round, Round] = {}, {}
        for key in with_needs(options.jobs):
            for side in (1, 0) if swapped else (0, 1):
                samples[side][key] = do_job(JOBS[key], *sides[side], inputs)
    return samples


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
    with Workshop(options.scratch, 1200 * options.rounds) as workshop:
        inputs = workshop.folder()
        make_inputs(inputs)
        for state in ("awake", "asleep"):
            if state in options.contenders:
                progress(f"Comparing them {state}")
                figures += _report(state, options.jobs, [
                    _round(options, inputs, state, swapped=number % 2 == 1)
                    for number in range(options.rounds)])
    return figures
