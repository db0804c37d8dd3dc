from mpi4py import MPI
import numpy as np
import pytest

import cryofem
from cryofem.models.core.stored import Stored
from cryofem.models.core.time_loop import Evolving


class Decay(Evolving):
    """y' = −y by backward Euler; a step longer than `longest` spoils y and fails."""

    time_unit, first_step, comm = "s", 1e-3, MPI.COMM_SELF

    def __init__(self, longest=np.inf):
        self.y, self.longest, self.steps = np.ones(1), longest, []

    def advance(self, time, step):
        if step > self.longest:
            self.y[:] = np.nan
            raise cryofem.SolverError("too long")
        self.steps.append(step)
        self.y /= 1 + step
        return step**2 / 2 * self.y[0]

    def stored(self):
        return {"y": Stored(self.y)}


def test_fixed_steps_land_on_the_end_without_a_sliver():
    model, times = Decay(), []
    simulation = cryofem.Simulation(model, start=-5, step=0.1)
    simulation.run(1.0, [lambda s: times.append(s.time)])
    simulation.run(1.25)
    assert model.steps == pytest.approx([0.1] * 12 + [0.05])
    assert (len(times), times[-1], simulation.elapsed) == (10, -4, 1.25)


def test_the_error_falls_with_the_root_of_the_tolerance():
    errors = []
    for tolerance in (1e-4, 1e-6):
        model = Decay()
        cryofem.Simulation(model, tolerance=tolerance).run(2)
        errors.append(abs(model.y[0] - np.exp(-2)))
    assert errors[0] / errors[1] == pytest.approx(10, rel=0.1)


def test_a_failed_step_is_undone_and_taken_in_halves():
    model = Decay(longest=0.3)
    cryofem.Simulation(model, step=1).run(1)
    assert model.y == pytest.approx(1.25**-4)


def test_steps_that_shrink_towards_a_singularity_end():
    class Runaway(Decay):
        def advance(self, time, step):
            self.longest = (0.7 - time) / 2
            return super().advance(time, step)

    model = Runaway()
    with pytest.raises(cryofem.SolverError, match=r"at 0\.7 s, even with a step of"):
        cryofem.Simulation(model, step=0.1).run(1)
    assert min(model.steps) > 1e-10


def test_a_step_that_never_succeeds_fails_the_run():
    model = Decay(longest=0)
    with pytest.raises(cryofem.SolverError, match=r"at 7 s, even with a step of .*too long"):
        cryofem.Simulation(model, start=7).run(1)
    assert model.y == 1


@pytest.mark.parametrize("options", [{"step": 0}, {"max_step": -1}, {"start": np.nan}])
def test_bad_options_are_named(options):
    with pytest.raises(cryofem.InputError, match=next(iter(options))):
        cryofem.Simulation(Decay(), **options)


def test_any_exception_leaves_the_state_of_the_last_whole_step():
    class Fragile(Decay):
        def advance(self, time, step):
            error = super().advance(time, step)
            if time > 0.25:
                raise KeyboardInterrupt
            return error

    simulation = cryofem.Simulation(Fragile(), step=0.1)
    with pytest.raises(KeyboardInterrupt):
        simulation.run(1)
    assert simulation.model.y == pytest.approx(1.1**-simulation.steps)


def test_a_fixed_step_is_shortened_if_its_error_is_gross_but_not_by_max_step():
    model = Decay()
    cryofem.Simulation(model, step=1, max_step=0.01).run(2)
    assert model.steps[:4] == [1, 1, 0.5, 0.25]
