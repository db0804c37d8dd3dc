"""The settings of the case `mismip-plus`."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from cryofem.experiments.framework.settings import Years, as_table, resolve
from cryofem.experiments.land_ice import Flow
from cryofem.experiments.mismip import Marine
from cryofem.experiments.mismip_plus import setup

STEADY = "steady"


class Settings(Marine):
    flow: Flow = Flow(model="ssa", horizontal_degree=1)
    experiment: (
        Literal[STEADY, *setup.EXPERIMENTS, "all"]  # type: ignore[valid-type]
        | list[Literal[*setup.EXPERIMENTS]]  # type: ignore[valid-type]
    ) = Field(
        "Ice1r",
        description="steady: only the spin-up; Ice0: no melt; Ice1r: deep melt; Ice2r: melt of the "
        "outer shelf; ra, rr: 100 yr more, without or with the melt. all, or a list: each from one "
        "spin-up.",
    )
    friction: Literal[*setup.FRICTION_LAWS] = Field(  # type: ignore[valid-type]
        "schoof", description="Friction law. Each has its rate factor; flow.enhancement scales it."
    )
    spin_up: Years | None = Field(
        None,
        ge=0,
        description="Time without melt before the experiment: 20000 yr, or 0 after an initial run.",
    )

    @model_validator(mode="after")
    def _fill_defaults(self) -> Self:
        self.fill("mesh.resolution", 2e3)
        if not self.chosen or len(set(self.chosen)) < len(self.chosen):
            raise ValueError("experiment: a list must name at least one, and none twice")
        if self.mass.cut_melt != "none" and not any(map(setup.melts, self.chosen)):
            raise ValueError("mass.cut_melt has no effect: this experiment has no melt")
        if self.experiment == STEADY:
            self._last_for_the_spin_up()
            return self
        self.fill("spin_up", 0.0 if self.initial else setup.SPIN_UP_YEARS)
        if not (self.spin_up or self.initial):
            raise ValueError("spin_up=0 needs an initial run, whose steady state to start from")
        if not self.is_several:
            self.fill("time.duration", setup.STAGE_YEARS * len(setup.EXPERIMENTS[self.chosen[0]]))
        return self

    def _last_for_the_spin_up(self) -> None:
        """Only time.duration is stored, since a restart may change that."""
        self.fill("time.duration", setup.SPIN_UP_YEARS if self.spin_up is None else self.spin_up)
        if self.spin_up not in (None, self.time.duration):
            raise ValueError(
                "spin_up differs from time.duration, which is the length of experiment=steady: "
                "give only time.duration"
            )
        self.__dict__["spin_up"] = None

    @property
    def is_several(self) -> bool:
        return self.experiment == "all" or isinstance(self.experiment, list)

    @property
    def chosen(self) -> list[str]:
        if self.experiment == "all":
            return list(setup.EXPERIMENTS)
        return self.experiment if isinstance(self.experiment, list) else [self.experiment]

    @property
    def rate_factor(self) -> float:
        return self.flow.enhancement * setup.CALIBRATED_RATE_FACTORS[self.friction]

    @property
    def is_as_given(self) -> bool:
        """Whether the cells, the ice, the steps and the scheme are those that checks bind for."""
        is_fine = self.mesh.cell_size <= 2e3 and self.has_default_steps
        return is_fine and self.flow.enhancement == 1 and self.subgrid is True

    def of_spin_up(self) -> "Settings":
        """It takes adaptive steps, whatever the experiment does."""
        time = {"tolerance": self.time.tolerance, "frames": self.time.frames}
        return self._of(STEADY, time=time)

    def of_experiment(self, name: str, initial: object) -> "Settings":
        return self._of(name, spin_up=0, initial=str(initial))

    def _of(self, name: str, **changes: Any) -> "Settings":
        table: dict[str, Any] = as_table(self) | {"experiment": name} | changes
        if not setup.melts(name):
            del table["mass"]["cut_melt"]
        return resolve(Settings, table)
