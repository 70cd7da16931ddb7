"""When a cost counts as flat."""

from ..markdown import Figure

FLAT = 1.5


def flat(what: str, small: float, large: float) -> Figure:
    """`small` and `large` are costs per unit, at one size and at ten times that."""
    return Figure(f"growth of {what}", f"{large / small:.2f} times", f"flat: at most {FLAT} times",
                  large <= FLAT * small)
