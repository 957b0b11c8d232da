"""Which phases of a program are stages."""

from collections.abc import Collection, Mapping, Sequence

from monoenv.signals.states import CHANGING, GREEN, OFF, Foes, Phase, greens

SHORTEST_STAGE = 5.0
"""A phase of fewer seconds does not end the change that it follows."""
LONGEST_ALL_RED_SECONDS = 10.0
"""A phase that stops all traffic for longer is a phase in its own right, as for pedestrians."""


def blinking(states: Sequence[str], foes: Foes) -> list[bool]:
    """Return whether each state switches the signal off, and leaves drivers to sort themselves out.

    A movement that goes without a signal while its foes are held, as at a crossing whose signal for
    cars is dark until a walker calls, is signalled all the same.
    """
    columns = ["".join(column) for column in zip(*states, strict=True)]
    switched = {i for i, column in enumerate(columns) if column.strip(OFF)}
    lit = {i for i, column in enumerate(columns) if "g" in column.lower()}
    stopped = {i for i, column in enumerate(columns) if column.strip(GREEN)}

    def blinks(state: str) -> bool:
        off = {i for i in switched if state[i] in OFF}
        if foes and any(off.intersection(foes[i]) for i in off):
            return True
        return bool(off) and off <= lit and greens(state) & stopped <= off

    found = list(map(blinks, states))
    return [False] * len(found) if all(found) else found


def find_stages(
    program: Mapping[int, Phase], walkers: Collection[int], foes: Foes
) -> dict[str, str]:
    """Return the stages of a program whose phases are given by position, and named by it."""
    off = blinking([state for state, _ in program.values()], foes)
    positions = [k for k, blinks in zip(program, off, strict=True) if not blinks]
    phases = [program[k] for k in positions]
    lit = [greens(state) for state, _ in phases]
    always = frozenset.intersection(*lit)

    def is_stage(k: int) -> bool:
        state, duration = phases[k]
        if lit[k] == always or (duration <= LONGEST_ALL_RED_SECONDS and set(state) & set(CHANGING)):
            return False
        others = [own for own in lit[k:] + lit[:k] if own != lit[k]]
        before, after = others[-1], others[0]
        if lit[k] < after and (lit[k] - always).issubset(walkers):  # walkers get a head start
            return False
        return not any(  # a part of its neighbour: a brief one, or one that only lacks walkers
            lit[k] < other and (duration < SHORTEST_STAGE or (other - lit[k]).issubset(walkers))
            for other in (before, after)
        )

    chosen = list(filter(is_stage, range(len(phases))))
    served = always.union(*(lit[k] for k in chosen))
    for k in sorted(range(len(phases)), key=lambda k: -phases[k][1]):
        if not lit[k] <= served:  # green only while another movement changes
            chosen.append(k)
            served |= lit[k]
    if len({lit[k] for k in chosen}) == 1:  # the signal is there to stop traffic, as on a ramp
        rests = (k for k, (state, _) in enumerate(phases) if not set(state) & set(CHANGING))
        chosen += [k for k in rests if lit[k] == always and phases[k][1] > LONGEST_ALL_RED_SECONDS]
    names: dict[str, str] = {}
    for k in sorted(chosen) or [0]:
        state = "".join("r" if letter in CHANGING else letter for letter in phases[k][0])
        names.setdefault(state, str(positions[k]))
    return {name: state for state, name in names.items()}
