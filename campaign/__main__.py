"""``python -m campaign [COUNT [FIRST]]``: run these seeds, print the counts, and fail on any fault."""

import argparse
import os
import signal
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import psutil

from campaign.trial import FAULTS, SEEDS, Outcome, run_trial

_WORKER_BYTES = 4 * 2**30
_LONGEST_TRIAL = 300  # seconds; most take under one
_KINDS = {
    "fixed-structure": "fixed structure",
    "requirements": "with requirements",
    "uncertainty": "under uncertainty",
    "blocks": "blocks or continuous",
}


def _limit_memory() -> None:
    """Each worker would otherwise count on all the free memory."""
    if hasattr(process := psutil.Process(), "rlimit"):
        process.rlimit(psutil.RLIMIT_AS, (_WORKER_BYTES, _WORKER_BYTES))


def _watched_trial(seed: int) -> Outcome:
    """A trial that does not end becomes a traceback, which shows where it was."""

    def interrupt(*_: object) -> None:
        raise RuntimeError(f"The trial has not ended after {_LONGEST_TRIAL} s.")

    if not hasattr(signal, "alarm"):
        return run_trial(seed)
    signal.signal(signal.SIGALRM, interrupt)
    signal.alarm(_LONGEST_TRIAL)
    try:
        return run_trial(seed)
    finally:
        signal.alarm(0)


def main() -> int:
    parser = argparse.ArgumentParser(prog="campaign", description="Judge designs on random networks.")
    parser.add_argument("count", nargs="?", type=int, default=SEEDS)
    parser.add_argument("first", nargs="?", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--all", action="store_true", help="list every seed that did not end well")
    options, started, outcomes = parser.parse_args(), time.monotonic(), []
    seeds = range(options.first, options.first + options.count)
    with ProcessPoolExecutor(options.processes, initializer=_limit_memory) as pool:
        for outcome in pool.map(_watched_trial, seeds, chunksize=4):
            outcomes.append(outcome)
            if outcome.verdict in FAULTS or (options.all and outcome.verdict not in ("optimal", "converged")):
                print(*vars(outcome).values(), sep=" | ", flush=True)

    kinds = {outcome: _KINDS.get(outcome.method, "convex") for outcome in outcomes}
    objectives, counts = (
        sorted(set(kinds.values())),
        Counter((each.verdict, kinds[each]) for each in outcomes),
    )
    totals = Counter(outcome.verdict for outcome in outcomes)
    print(f"\n{len(outcomes):,} networks in {(time.monotonic() - started) / 60:.1f} min\n")
    print(f"| outcome | all | {' | '.join(objectives)} |\n|{'---|' * (len(objectives) + 2)}")
    for verdict in [*(each for each, _ in totals.most_common() if each not in FAULTS), *FAULTS]:
        cells = (totals[verdict], *(counts[verdict, objective] for objective in objectives))
        print(f"| {verdict} | {' | '.join(f'{cell:,}' for cell in cells)} |")
    return int(any(totals[fault] for fault in FAULTS))


if __name__ == "__main__":
    sys.exit(main())
