"""End a step in states that were measured, and compare them with the bound of the model."""

from monoenv.envs.kernels import EPOCH, TIME, Scratch, View, World, arrive
from monoenv.jit import kernel
from monoenv.numeric import Floats, Ints
from monoenv.stl.kernels import Circuit
from monoenv.systems.kernels import Dynamics, actuate, predict


@kernel
def exceed(
    dynamics: Dynamics,
    before: Floats,
    timers: Ints,
    control: Floats,
    after: Floats,
    scratch: Scratch,
    excess: Floats,
) -> None:
    """Write by how much each state `after` is over the bound. `scratch.demand` is the demand's."""
    for e in range(len(before)):
        actuate(dynamics, control[e], timers[e], scratch.drive)
        predict(dynamics, before[e], scratch.drive, scratch.demand, scratch.after, excess[e], False)
        for i in range(before.shape[1]):
            excess[e, i] = max(after[e, i] - scratch.after[i], 0.0)


@kernel
def take(
    dynamics: Dynamics,
    program: Circuit,
    view: View,
    timing: Ints,
    world: World,
    scratch: Scratch,
    measured: Floats,
    excess: Floats,
) -> None:
    """End a step in the `measured` states, and write their `excess` over the model's bound."""
    time = world.clock[TIME] + 1
    exceed(dynamics, world.state, world.timers, world.control, measured, scratch, excess)
    for e in range(len(measured)):
        for i in range(measured.shape[1]):
            world.state[e, i] = measured[e, i]
        actuate(dynamics, world.control[e], world.timers[e], scratch.drive)
        arrive(program, view, timing, world, scratch, e, time)
    world.clock[TIME] = time
    world.clock[EPOCH] += 1
