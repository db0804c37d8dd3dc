"""The types that a case declares its settings with.

    class Flow(Section):
        glen_exponent: float = Field(3.0, ge=1, description="Exponent n of Glen's law.")
        rate_factor: Annotated[float, Unit("Pa^-{glen_exponent} yr^-1")] = Field(
            1e-16, gt=0, description="Rate factor A of Glen's law."
        )

A validator refuses a combination of settings by raising `ValueError`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeAliasType, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    GetCoreSchemaHandler,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)
from pydantic.fields import FieldInfo
from pydantic_core import CoreSchema, PydanticCustomError, core_schema

from cryofem.files.units_and_time import parse_quantity


@dataclass(frozen=True)
class Unit:
    """Marks a float as a quantity, held in this unit. A bare number is taken to be in it.

    The unit may name, in braces, earlier settings of the same section:
    ``Unit("Pa m^-1/{exponent} yr^1/{exponent}")``.
    """

    template: str

    def given(self, settings: Mapping[str, Any]) -> str:
        """The unit for these values of the section's other settings."""
        numbers = {
            name: repr(value).removesuffix(".0")
            for name, value in settings.items()
            if isinstance(value, int | float)
        }
        return self.template.format_map(numbers)

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        return core_schema.with_info_before_validator_function(self._convert, handler(source))

    def _convert(self, value: object, info: ValidationInfo) -> object:
        if not isinstance(value, str):
            return value
        try:
            units = self.given(info.data or {})
        except KeyError as error:
            raise PydanticCustomError(
                "unit_undecided", "its unit depends on {name}", {"name": error.args[0]}
            ) from None
        return parse_quantity(value, units)


class CommandLineText(str):
    """Text from an override. As a path, it is relative to the working directory."""

    __slots__ = ()


class Section(BaseModel):
    """A group of settings, which may hold further sections.

    A `Path` setting is made absolute, from the folder of the TOML file that gave it.
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    def fill(self, key: str, value: object) -> None:
        """Give the dotted setting `key` this value if it is None; for `after` model validators."""
        name, _, rest = key.partition(".")
        current = getattr(self, name)
        if rest:
            self.__dict__[name] = section = current.model_copy()
            section.fill(rest, value)
        elif current is None:
            self.__dict__[name] = value

    @classmethod
    def lasting(cls) -> dict[str, object]:
        """Dotted settings that a restart inherits, and their values in runs from before them."""
        return {}

    def former_defaults(self) -> dict[str, object]:
        """What earlier versions wrote to settings.toml for dotted settings that were left unset."""
        return {}

    @model_validator(mode="before")
    @classmethod
    def _start_sections_from_their_defaults(cls, given: Any) -> Any:
        """Keep a case's ``mesh = Mesh(layers=4)`` when the user sets only `mesh.resolution`."""
        if not isinstance(given, dict):
            return given
        merged = dict(given)
        for name, field in cls.model_fields.items():
            if isinstance(field.default, Section) and isinstance(given.get(name), dict):
                chosen = field.default.model_fields_set
                merged[name] = {key: getattr(field.default, key) for key in chosen} | given[name]
            elif field.is_required() and _is_section(field.annotation):
                merged.setdefault(name, {})
        return merged

    @field_validator("*", mode="wrap")
    @classmethod
    def _refuse_booleans_and_anchor_paths(
        cls, given: object, validate: ValidatorFunctionWrapHandler, info: ValidationInfo
    ) -> object:
        value = validate(given)
        if isinstance(given, bool) and not isinstance(value, bool):
            raise ValueError("expected a number")
        if not isinstance(value, Path):
            return value
        folder = None if isinstance(given, CommandLineText) else (info.context or {}).get("folder")
        try:
            return (Path(folder or ".") / value.expanduser()).resolve()
        except RuntimeError as error:
            raise ValueError(f"not a usable path: {error}") from None


def _check_options(given: object) -> object:
    if not isinstance(given, dict):
        return given
    for name, value in given.items():
        if not isinstance(value, bool | int | float | str):
            raise ValueError(f"option '{name}' needs one number, word or true/false")
    return given


Options = Annotated[dict[str, bool | int | float | str], BeforeValidator(_check_options)]
"""A table of free-form options, as in ``solver.petsc.ksp_rtol=1e-3``."""


def unit_of(field: FieldInfo) -> Unit | None:
    """The unit of a setting, wherever its annotation carries one."""
    return next((part for part in annotation_parts(field) if isinstance(part, Unit)), None)


def sections_of(field: FieldInfo) -> list[type[Section]]:
    """The sections that a setting may hold."""
    return [part for part in annotation_parts(field) if _is_section(part)]


def annotation_parts(field: FieldInfo) -> Iterator[Any]:
    """Every type and mark in a setting's annotation, at any depth."""
    pending = [field.annotation, *field.metadata]
    while pending:
        part = pending.pop(0)
        yield part
        pending += [part.__value__] if isinstance(part, TypeAliasType) else get_args(part)


def every_setting(section: type[Section], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Each setting and nested section, by its dotted key."""
    for name, field in section.model_fields.items():
        yield prefix + name, field
        for nested in sections_of(field):
            yield from every_setting(nested, f"{prefix}{name}.")


def as_table(settings: Section) -> dict[str, Any]:
    """The settings as TOML and JSON hold them: with units, and without those that are None."""
    values = dict(settings)
    table = {}
    for name, field in type(settings).model_fields.items():
        if values[name] is not None:
            unit = unit_of(field)
            table[name] = plain_value(values[name], unit.given(values) if unit else None)
    return table


def plain_value(value: object, units: str | None) -> Any:
    """One setting as TOML and JSON hold it."""
    match value:
        case Section():
            return as_table(value)
        case dict():
            return {name: plain_value(item, units) for name, item in value.items()}
        case list() | tuple():
            return [plain_value(item, units) for item in value]
        case Path():
            return str(value)
        case int() | float() if units:
            return f"{repr(float(value)).removesuffix('.0')} {units}"
    return value


def _is_section(annotation: object) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, Section)
