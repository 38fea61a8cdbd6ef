"""The settings that choose a basis."""

from typing import Literal, Self

from pydantic import Field, model_validator

from fdb.arrays import Curves
from fdb.models.bases.basis import Basis, Truncation, require_variation
from fdb.models.bases.classical import classical_basis
from fdb.models.bases.dynamic import dynamic_basis
from fdb.models.bases.robrsvd import robrsvd_basis
from fdb.models.bases.robust import robust_basis
from fdb.models.bases.smoothing import smoothed
from fdb.models.limits import Limited, Workload, require_room

_BELONGS_TO = {
    "bandwidth": "dynamic",
    "cutoff": "robust",
    "day_penalty": "robrsvd",
    "slot_penalty": "robrsvd",
}


class BasisSettings(Limited):
    basis: Literal["classical", "dynamic", "robust", "robrsvd"] = "classical"
    variance_share: float = Field(0.85, gt=0, le=1)
    components: int | None = Field(None, ge=1)
    splines: int | None = Field(None, ge=4)
    bandwidth: float | None = Field(None, ge=1)
    cutoff: float = Field(2.33, gt=0)
    day_penalty: float | None = Field(None, ge=0)
    slot_penalty: float | None = Field(None, ge=0)

    @model_validator(mode="after")
    def _all_take_effect(self) -> Self:
        for key, basis in _BELONGS_TO.items():
            if (
                self.basis != basis
                and getattr(self, key) != BasisSettings.model_fields[key].default
            ):
                raise ValueError(f'{key} has no effect unless basis = "{basis}".')
        return self

    def require_feasible(self, workload: Workload) -> None:
        super().require_feasible(workload)
        if self.splines:
            what = f"{self.splines:,} splines on {workload.n_slots:,} slots"
            require_room(self.splines * workload.n_slots, what, "Lower splines, or lengthen step.")

    def find_basis(self, curves: Curves) -> Basis:
        curves = smoothed(curves, self.splines) if self.splines else curves
        require_variation(curves)
        truncation = Truncation(self.variance_share, self.components)
        match self.basis:
            case "classical":
                return classical_basis(curves, truncation)
            case "dynamic":
                return dynamic_basis(curves, truncation, self.bandwidth)
            case "robust":
                return robust_basis(curves, truncation, self.cutoff)
            case "robrsvd":
                return robrsvd_basis(curves, truncation, self.day_penalty, self.slot_penalty)
