"""Linear constraints that name an asset or a group which cannot be held.

skfolio drops such a constraint whole, and so lifts the cap on the other assets in it. What cannot
be held has a weight of 0, so only its term should go.
"""

import re
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from skchoquet._inputs import listed
from skchoquet._skfolio._assets import Assets
from skchoquet._warnings import warn
from skchoquet.exceptions import ParameterWarning

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_END = r"(?=[\s+*<>=-]|$)"
_UNKNOWN = r"[^\s+*<>=-].*?(?=\s*(?:[+*<>=]|\s-|$))"  # It may have spaces and hyphens.
_MALFORMED = re.compile(r"[\W\d_]+")  # Such as 30% or 1/3, which are not names.
_BETWEEN_TERMS = ("+", "-", "<=", ">=", "==", "=")


def without_absent_terms(equations: Any, groups: Any, assets: Assets, factors: Any) -> list[str]:
    """The `equations`, with 0 for each term that names nothing investable, nor a factor.

    One with no other name, or with a malformed number, stays for skfolio to drop with a warning.
    """
    present, columns = _labels(groups, assets, assets.mask), set(map(str, assets.names))
    if factors is not None:
        families = () if factors.factor_families is None else factors.factor_families
        present |= {*factors.factor_names, *families}
    known, found = present | _labels(groups, assets, ~assets.mask), []
    for text in map(str, np.ravel(equations)):
        words = set(re.findall(r"[^\s+*<>=]+", text)) - present
        terms = _terms(text, known) if any(x in known or not _is_number(x) for x in words) else []
        names = [x for term in terms for x in term if x in known or _is_name(x)]
        absent = [name for name in names if name not in present]
        is_malformed = any(x not in known and _MALFORMED.fullmatch(x) for x in absent)
        if is_malformed or not 0 < len(absent) < len(names):
            found.append(text)
            continue
        for name in set(absent) - known:
            _require_one_reading(name, text, known)
        found.append(" ".join("0" if set(t) & set(absent) else " ".join(t) for t in terms))
        if unknown := [name for name in absent if name not in columns]:
            warn(
                f"In {text!r} of `linear_constraints`, {listed(unknown)} are missing from what can "
                "be held, and count as 0. Check their spelling, unless a selector or the prior has "
                "left them out.",
                ParameterWarning,
            )
    return found


def _labels(groups: Any, assets: Assets, chosen: np.ndarray) -> set[str]:
    """The names of the chosen assets, and of their groups."""
    names = assets.names[chosen].tolist()
    if isinstance(groups, Mapping):
        names += [label for name in names for label in np.ravel(groups.get(name, []))]
    elif np.ndim(groups) == 2:  # skfolio takes them for all the assets, or for the investable ones.
        labels = np.asarray(groups)
        names += (labels[:, chosen] if labels.shape[1] == len(chosen) else labels).ravel().tolist()
    return set(map(str, names))


def _terms(text: str, known: Set[str]) -> list[list[str]]:
    """The products in an equation, and between them each sign or comparison on its own."""
    names = sorted((re.escape(x) for x in known if x and x in text), key=len, reverse=True)
    terms: list[list[str]] = [[]]
    for token in re.findall(rf"(?:{'|'.join([*names, _NUMBER])}){_END}|[<>=]=|{_UNKNOWN}|\S", text):
        if token in _BETWEEN_TERMS:
            terms += [[token], []]
        else:
            terms[-1].append(token)
    return [term for term in terms if term]


def _require_one_reading(name: str, text: str, known: Set[str]) -> None:
    """Between an unknown name and a known one, a hyphen may be a minus sign or part of a name."""
    joined = re.search(rf"(?:[\w.]+-)*{re.escape(name)}", text)
    if joined and not known.isdisjoint(joined[0].split("-")):
        raise ValueError(
            f"In {text!r} of `linear_constraints`, {joined[0]!r} may be a difference, or the name "
            "of an asset that is missing. Write a minus sign between spaces, or leave the term out."
        )


def _is_name(token: str) -> bool:
    return not _is_number(token) and token not in (*_BETWEEN_TERMS, "*", "<", ">")


def _is_number(token: str) -> bool:
    try:
        float(token)
    except ValueError:
        return False
    return True
