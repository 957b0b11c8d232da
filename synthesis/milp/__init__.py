"""Exact mixed-integer encodings of systems and formulas, and the solvers for them.

This finds the most robust three steps of the switched example:

>>> from monoenv import load_scenario
>>> from synthesis.milp.controls import encode_controls
>>> from synthesis.milp.dynamics import encode_run
>>> from synthesis.milp.model import Model, constants
>>> from synthesis.milp.solvers import solve
>>> from synthesis.milp.stl import Trace
>>> scenario, model = load_scenario("switched"), Model()
>>> inputs = encode_controls(model, scenario.system.controls, 3)
>>> run = encode_run(model, scenario, constants([0.5, 0.5]), inputs)
>>> trace = Trace(model, scenario.system.state_names, run.states)
>>> rho = trace.robustness([(scenario.parse("G[1,3] (x1 <= 1)"), 0)])
>>> model.maximise(rho)
>>> solution = solve(model, "glpk")
>>> solution.status.value, round(solution.value(rho), 3)
('optimal', 0.627)

A solution is only a proposal: `synthesis.certify` decides.
"""
