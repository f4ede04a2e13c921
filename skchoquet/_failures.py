"""Tells a failed fit, which a fallback or a fold may absorb, from a bug, which must be seen."""

import dis
from types import TracebackType

_MISTAKES = (AssertionError, AttributeError, LookupError, NameError, TypeError, ZeroDivisionError)
_CALLS_OTHERS = ("fit_part", "_call")  # Where other people's estimators and hooks take over.


def is_bug(error: BaseException) -> bool:
    """Whether the error arose in this package, and no `raise` of ours meant it.

    One that comes out of a library that we called is ours if it is of a kind that bad data does
    not cause. The errors of a user's own prior or hook are failures, as they are in skfolio.
    """
    last: TracebackType | None = None
    step = error.__traceback__
    while step is not None:
        if step.tb_frame.f_globals.get("__name__", "").startswith("skchoquet."):
            last = step
        step = step.tb_next
    if last is None or last.tb_frame.f_code.co_name in _CALLS_OTHERS:
        return False
    if last.tb_next is not None:
        return isinstance(error, _MISTAKES)
    is_raised = last.tb_frame.f_code.co_code[last.tb_lasti] == dis.opmap["RAISE_VARARGS"]
    return not is_raised or isinstance(error, AssertionError)
