import numpy as np
import pytest
from scipy.integrate import solve_ivp

from monoenv import InputError, load_scenario
from monoenv.systems import Mode, SwitchedSystem

GENERATORS = np.array([[[1, 1], [1, -5]], [[-8, 1], [1, 2]]])


@pytest.mark.parametrize("mode", [0, 1])
def test_the_built_in_system_samples_the_papers_differential_equation(mode):
    system, x, w = load_scenario("switched").system, [0.7, 2.0], np.array([1.5, 1.0])
    solution = solve_ivp(lambda _, y: GENERATORS[mode] @ y + w, (0, 0.1), x, rtol=1e-11, atol=1e-12)
    assert system.simulate(x, [[mode]], w)[0][1] == pytest.approx(solution.y[:, -1], abs=1e-9)
    assert system.modes[mode] == Mode.sampled(str(mode + 1), GENERATORS[mode].tolist(), 0.1)


def test_any_dimension_and_number_of_modes_with_saturation():
    rng = np.random.default_rng(0)
    a, e = rng.random((3, 5, 5)) * 0.6, rng.random((3, 5, 2))
    system = SwitchedSystem([Mode(str(k), a[k], e[k]) for k in range(3)], [9] * 5)
    modes, w = rng.integers(3, size=20), rng.random((20, 2))
    states, delays = system.simulate(np.zeros(5), modes[:, None], w)
    for k, mode in enumerate(modes):
        assert states[k + 1] == pytest.approx(np.minimum(a[mode] @ states[k] + e[mode] @ w[k], 9))
    assert states.max() == 9
    assert delays == pytest.approx(states[:-1].sum(axis=1))


def test_a_system_that_is_not_positive_is_refused():
    with pytest.raises(InputError, match=r"mode 'm': A, row 1, entry 2.*negative"):
        Mode("m", [[1, -0.1], [0, 1]])
    with pytest.raises(InputError, match="negative entry off its diagonal"):
        Mode.sampled("m", [[1, -0.1], [0, 1]], 0.1)
