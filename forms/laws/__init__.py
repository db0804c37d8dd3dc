"""Flow and friction laws, rate factors and physical constants."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.forms.laws.constants import Constants, draught_ratio, specific_weight
    from cryofem.forms.laws.flow_and_friction import (
        BasalState,
        Budd,
        FlowLaw,
        FrictionLaw,
        Glen,
        LinearFriction,
        Parameter,
        RegularisedCoulomb,
        Tsai,
        Weertman,
        constant,
        require_positive,
    )
    from cryofem.forms.laws.rate_factors import arrhenius, cuffey_paterson, paterson_budd
else:
    __getattr__ = on_first_use(__name__)
