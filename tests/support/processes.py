"""Processes that tests and the stored runs use."""

import cryofem


class Thaw(cryofem.Process):
    """The thickness and the concentration halve in 600 s."""

    def declare(self, state):
        state.add("meltwater", 0, units="m", meaning="ice that has melted here")

    def advance(self, state, time, step):
        share = 1 - 2 ** (-step / 600)
        state["meltwater"] += share * state["thickness"]
        state.remove_ice(share * state["thickness"], "basal_melt")
        state["concentration"] *= 1 - share


class Recount(cryofem.Process):
    """Ice passes through an account of its own, and the volume stays."""

    def declare(self, state):
        state.add_account("quarrying")

    def advance(self, state, time, step):
        taken = 1e-5 * state["thickness"]
        state.remove_ice(taken, "quarrying")
        state.add_ice(taken)
