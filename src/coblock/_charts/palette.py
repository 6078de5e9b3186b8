"""Colours. Those of communities are Okabe and Ito's, which the colour-blind can tell apart."""

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000")
_MARKERS = "o^sDvP"  # tell apart the communities that share a colour

BLUES = ("#F8FBFE", "#B4D4EC", "#56A0D3", "#2A6DAA", "#08407A")
# Pale where edges are scarce, as most pairs are, so that the pairs that keep together stand out.
LIFT = ("#F3CE8E", "#FAEBD0", "#FFFFFF", "#56A0D3", "#08407A")


def colour_of(community: int) -> str:
    return COLOURS[community % len(COLOURS)]


def marker_of(community: int) -> str:
    return _MARKERS[community // len(COLOURS) % len(_MARKERS)]
