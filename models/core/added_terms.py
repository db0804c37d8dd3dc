"""A user's function that adds a form to a residual."""

import inspect
import logging
from collections.abc import Callable, Mapping
from typing import Any

import ufl
from ufl.algorithms import expand_derivatives, extract_arguments
from ufl.algorithms.check_arities import ArityMismatch, check_integrand_arity
from ufl.core.expr import Expr

from cryofem.base import InputError

type TermFunction = Callable[..., ufl.Form]
"""Takes the unknown, its test function and the measures, and any offered inputs by name."""

_log = logging.getLogger("cryofem")


class AddedTerms:
    """The function is first called when its form is needed, so it may use what is made later.

    Args:
        owner: The class that was given it, for messages.
        offered: The names of the inputs that it may ask for.

    Attributes:
        title, name: The function's name; and that with its owner's, to begin a message.
    """

    def __init__(self, function: TermFunction, owner: str, offered: tuple[str, ...] = ()) -> None:
        self._function, named = function, getattr(function, "func", function)
        self.title: str = getattr(named, "__name__", type(named).__name__)
        self.name = f"{owner}: extra_terms ({self.title})"
        if not callable(function) or isinstance(function, type):
            raise InputError(f"{self.name} must be a function f(unknown, test, measures)")
        signature = inspect.signature(function)
        self._wanted = [name for name in list(signature.parameters)[3:] if name in offered]
        try:
            signature.bind(None, None, None, **dict.fromkeys(self._wanted))
        except TypeError as error:
            further = f", and may ask for {', '.join(offered)} by name" if offered else ""
            raise InputError(
                f"{self.name} must take the unknown, its test function and the measures"
                f"{further}: {error}"
            ) from None

    def call(self, unknown: Expr, test: Expr, measures: Any, inputs: Mapping[str, Any]) -> Any:
        return self._function(unknown, test, measures, **{n: inputs[n] for n in self._wanted})

    def form(
        self, unknown: Expr, test: ufl.Argument, measures: Any, inputs: Mapping[str, Any]
    ) -> ufl.Form:
        """Raises InputError unless it is linear in the test function, and uses the `measures`."""
        try:
            form = self.call(unknown, test, measures, inputs)
        except Exception as error:
            raise InputError(f"{self.name} failed: {type(error).__name__}: {error}") from error
        advice = "a scalar times the test function, times one of the measures that it is given"
        if not isinstance(form, ufl.Form) or any(
            part.subdomain_data() is None for part in form.integrals()
        ):
            raise InputError(f"{self.name} must return a form: {advice}")
        if not all(
            is_linear(part.integrand(), test) for part in expand_derivatives(form).integrals()
        ):
            raise InputError(f"{self.name} must be linear in the test function: {advice}")
        return form

    def announce_reference_path(self, reason: str) -> None:
        _log.warning("%s %s, so that equation runs on the slow reference path", self.name, reason)


def is_linear(integrand: Expr, test: ufl.Argument) -> bool:
    try:
        check_integrand_arity(integrand, (test,))
        return list(extract_arguments(integrand)) == [test]
    except (ArityMismatch, ValueError):
        return False
