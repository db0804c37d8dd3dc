"""The `inversion` section of a user's glacier."""

from typing import Literal, Self

from pydantic import Field, model_validator

from cryofem.experiments.land_ice import Inversion

FITTED_FIELDS = ("friction_coefficient", "rate_factor")
NO_SHELVES = 'there are no shelves to fit: set inversion.rate_factor_on = "everywhere"'


class GlacierInversion(Inversion):
    field: Literal["friction_coefficient", "rate_factor", "both"] = Field(
        "friction_coefficient", description="What is fitted to the observations before the run."
    )
    rate_factor_on: Literal["shelves", "everywhere"] | None = Field(
        None,
        description="Where it is fitted: by default on the shelves with both, else everywhere.",
    )
    misfit: Literal["speed", "velocity"] | None = Field(
        None,
        description="What is compared: by default the speed, but any components if both fields "
        "are fitted or errors are given.",
    )

    @model_validator(mode="after")
    def _require_an_effect(self) -> Self:
        if self.rate_factor_on and "rate_factor" not in self.names:
            raise ValueError(f"rate_factor_on has no effect with field = {self.field}")
        for name in ("rate_factor_on", "misfit"):
            if self.source and getattr(self, name):
                raise ValueError(f"{name} has no effect with a source")
        return self

    @property
    def names(self) -> tuple[str, ...]:
        """Of the fields."""
        return FITTED_FIELDS if self.field == "both" else (self.field,)

    def free_on(self, name: str) -> Literal["shelves", "everywhere"]:
        if name != "rate_factor":
            return "everywhere"
        return self.rate_factor_on or ("shelves" if self.field == "both" else "everywhere")
