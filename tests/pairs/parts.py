"""What all the entries of the catalogue have in common."""

from dataclasses import KW_ONLY, dataclass


@dataclass(frozen=True, eq=False)
class Part:
    """One value of a factor.

    The rules pick parts by their name, or by one of their `traits`. An optimiser is offered a part
    only if it takes the parameters that the part `needs`. A part that calls for a warning gives its
    pattern in `warns`.
    """

    name: str
    _: KW_ONLY
    traits: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()
    warns: str | None = None

    def __contains__(self, trait):
        return trait == self.name or trait in self.traits

    def __repr__(self):
        return self.name
