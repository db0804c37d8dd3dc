"""A user's function that adds a form to a residual."""

import inspect
import logging
from collections.abc import Callable, Mapping
from typing import Any

import ufl
from ufl.algorithms import check_arities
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
    """

    def __init__(self, function: TermFunction, owner: str, offered: tuple[str, ...] = ()) -> None:
        self.function = function
        named = getattr(function, "func", function)
        self.name = f"{owner}: extra_terms ({getattr(named, '__name__', type(named).__name__)})"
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

    def form(
        self, unknown: Expr, test: ufl.Argument, measures: Any, inputs: Mapping[str, Any] = {}
    ) -> ufl.Form:
        """Raises InputError unless it is linear in the test function, and uses the `measures`."""
        try:
            form = self.function(unknown, test, measures, **{n: inputs[n] for n in self._wanted})
        except Exception as error:
            raise InputError(f"{self.name} failed: {type(error).__name__}: {error}") from error
        advice = "a scalar times the test function, times one of the measures that it is given"
        if not isinstance(form, ufl.Form) or any(
            part.subdomain_data() is None for part in form.integrals()
        ):
            raise InputError(f"{self.name} must return a form: {advice}")
        if not (form.empty() or _is_linear(form, test)):
            raise InputError(f"{self.name} must be linear in the test function: {advice}")
        return form

    def announce_reference_path(self, reason: str) -> None:
        _log.warning("%s %s, so that equation runs on the slow reference path", self.name, reason)


def _is_linear(form: ufl.Form, test: ufl.Argument) -> bool:
    if form.arguments() != (test,):
        return False
    expanded = ufl.algorithms.expand_derivatives(form)
    try:
        check_arities.check_form_arity(expanded, (test,))
    except check_arities.ArityMismatch:
        return False
    return all(ufl.algorithms.extract_arguments(part.integrand()) for part in expanded.integrals())
