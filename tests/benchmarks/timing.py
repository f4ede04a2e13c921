"""Timing, memory and tables."""

import statistics
import time
import tracemalloc


def timed(function, budget=2.0):
    """The median seconds of as many calls as fit in `budget` (at most 31), and the result."""
    seconds = []
    while not seconds or (sum(seconds) < budget and len(seconds) < 31):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def timed_in_turns(*functions, budget=3.0):
    """As `timed`, for each function. They take turns, so that a slow spell falls on all alike."""
    seconds, results, start = [[] for _ in functions], [None] * len(functions), time.perf_counter()
    while not seconds[0] or (time.perf_counter() - start < budget and len(seconds[0]) < 15):
        for index, function in enumerate(functions):
            taken, results[index] = timed(function, budget / 30)
            seconds[index].append(taken)
    return [(statistics.median(s), result) for s, result in zip(seconds, results, strict=True)]


def peak_bytes(function):
    """The most memory that Python and NumPy hold during a call, beyond what they held before."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def print_table(rows):
    """Print dicts as a Markdown table, each as soon as it is measured."""
    for index, row in enumerate(rows):
        if index == 0:
            print("| " + " | ".join(row) + " |\n" + "| --- " * len(row) + "|")
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row.values())
        print("| " + " | ".join(cells) + " |", flush=True)
