"""Every method, in the order in which they are offered."""

from pkgutil import resolve_name
from typing import get_args

from smallarea.models.base import Model

_CLASSES = (
    "kernel_mixed.model:KernelMixed",
    "direct:Direct",
    "logistic:Logistic",
    "logistic_mixed:LogisticMixed",
    "melr:Melr",
    "meklr:Meklr",
    "klrmiv:Klrmiv",
    "gwklr.model:Gwklr",
    "linear_mixed:LinearMixed",
    "ebp.model:Ebp",
    "fay_herriot.model:FayHerriot",
    "mqkr:Mqkr",
    "svqr:Svqr",
)

MODELS: dict[str, type[Model]] = {
    get_args(model.model_fields["name"].annotation)[0]: model
    for model in (resolve_name(f"smallarea.models.{path}") for path in _CLASSES)
}
