"""What the parts of a flow model share: the mesh, the laws and the sea level."""

from collections import defaultdict

import ufl
from ufl.core.expr import Expr

from cryofem.base import InputError
from cryofem.forms import Geometry, basal_state
from cryofem.forms.elements import ColumnSpace
from cryofem.forms.laws import Constants, FlowLaw, FrictionLaw, Glen, constant
from cryofem.meshes.columns import ColumnMesh


class Ice:
    """A law need not be ready until the first solve, so it may use fields of a `State`.

    Attributes:
        name: The model's, for messages.
        seconds: Where direct solves add up their time, by stage.
    """

    def __init__(
        self,
        name: str,
        mesh: ColumnMesh,
        flow_law: FlowLaw | None,
        friction: FrictionLaw | None,
        constants: Constants | None,
    ) -> None:
        self.name, self.mesh, self.constants = name, mesh, constants or Constants()
        self.flow_law, self.friction = Glen() if flow_law is None else flow_law, friction
        for argument, law in (("flow_law", flow_law), ("friction", friction)):
            if isinstance(law, type):
                raise InputError(f"{argument}: give {law.__name__}(...), not the class itself")
        if not isinstance(self.flow_law, FlowLaw):
            raise InputError("flow_law must have a method viscosity(strain_rate), as Glen has")
        if friction is not None and not isinstance(friction, FrictionLaw):
            raise InputError("friction must have a method stress(base), as Weertman has")
        self.geometry = Geometry(mesh, self.constants.sea_level)
        self.seconds: defaultdict[str, float] = defaultdict(float)

    def stress_at_rate(self, strain_rate: Expr) -> Expr:
        return 2 * self.flow_law.viscosity(strain_rate) * strain_rate

    def basal_stress(self, speed: Expr) -> Expr:
        if self.friction is None:
            return speed
        return ufl.as_ufl(self.friction.stress(basal_state(speed, self.geometry, self.constants)))

    def some_viscosity(self) -> Expr:
        """To see what the flow law depends on."""
        return ufl.as_ufl(self.flow_law.viscosity(constant(1.0, self.geometry.position)))

    def flow_law_varies_with_depth(self) -> bool:
        """Or may do so."""
        viscosity = self.some_viscosity()
        fields = ufl.algorithms.extract_coefficients(viscosity)
        positions = ufl.algorithms.extract_type(viscosity, ufl.classes.GeometricQuantity)
        return bool(positions) or any(
            getattr(f.function_space, "vertical_degree", 1) for f in fields
        )

    def vertical_points(self, space: ColumnSpace) -> int:
        """Gauss points in a layer: enough for the velocity, and for the fields in the flow law."""
        fields = ufl.algorithms.extract_coefficients(self.some_viscosity())
        degrees = [getattr(field.function_space, "vertical_degree", 1) for field in fields]
        return max([space.vertical_degree + 1, *(k + 2 for k in degrees if k > 0)])
