"""Bring a linearised pendulum to rest, as fast as possible.

    x'' + x = u,    -1 <= u <= 1.

This is the first example of Bonifacius and Kunisch. As the steps grow, the optimal time tends to
11π/6 = 5.759587, and the force switches at π/3 and 4π/3.
"""

import common
import numpy as np
from matplotlib.figure import Figure

import timeopt_fenicsx as to
from timeopt_fenicsx import examples

# Step 1: state the problem. Read this function, in timeopt_fenicsx/examples.py, first. It takes
# two small matrices in a `MatrixProblem`, with no mesh.
make_problem = examples.pendulum


def main() -> None:
    arguments = common.parse_arguments(__doc__, steps=10_000)

    # Step 2: solve it. `tol` is the relative width of the bounds on the optimal time.
    solution = to.solve(make_problem(), steps=arguments.steps, tol=1e-7, progress=True)

    # Step 3: read the solution. States are not stored. They come one at a time, with their times.
    path = np.array([state for _, state in solution.states()])
    switches = ", ".join(f"{t:.4f}" for t in solution.optimality().switching_times["u0"])

    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(ncols=2)
    left.plot(*path.T)
    left.set(title="Trajectory", xlabel="angle", ylabel="angular velocity", aspect="equal")
    right.step(solution.times[1:], solution.controls["u0"])
    right.set(title=f"Force, switching at {switches}", xlabel="time")
    common.save(figure, arguments.out / "pendulum.png")
    common.report(solution)


if __name__ == "__main__":
    main()
