"""Each method's options. A class's docstring says when to use it, and is served by GET /v1/methods."""

import math
from typing import Annotated, Any, ClassVar, Literal, TypeAlias, get_args

from pydantic import BeforeValidator, Discriminator, Field, Tag

from app.jobs.fields import Strict

Target: TypeAlias = Literal["proportion", "mean"]

_Positive = Annotated[float, Field(strict=True, ge=1e-12, le=1e15)]
Hyperparameter = Annotated[
    Annotated[_Positive, Tag("<number>")]
    | Annotated[list[_Positive], Field(min_length=1), Tag("<list>")]
    | Annotated[None, Tag("<searched>")],
    Discriminator(lambda given: "<searched>" if given is None else "<list>" if isinstance(given, list) else "<number>"),
    Field(description="A number is fixed, a list is a set of candidates, and null is searched."),
]


class MethodOptions(Strict):
    targets: ClassVar[tuple[Target, ...]] = ("proportion",)
    needs_coordinates: ClassVar[bool] = False

    name: str

    def candidates(self) -> int:
        """How many combinations the search must start with: all listed ones, at two points of each other axis."""
        values = [value for name, value in self if name not in ("name", "loocv")]
        return math.prod(2 if value is None else len(value) if isinstance(value, list) else 1 for value in values)


class CrossValidated(MethodOptions):
    loocv: Literal["auto", "exact", "approximate"] = "auto"


class KernelMixed(MethodOptions):
    """The default, and the most accurate. It needs no tuning.

    It adds up smooth covariate effects, area composition, space and area effects, each shrunk as the data ask.
    """

    targets = ("proportion", "mean")
    name: Literal["kernel_mixed"] = "kernel_mixed"


class Direct(MethodOptions):
    """Each area's own weighted mean. Use it where every area has a large sample, or as a yardstick."""

    targets = ("proportion", "mean")
    name: Literal["direct"]


class Logistic(CrossValidated):
    """Pooled logistic regression. Use it only if the covariates explain all differences between areas."""

    name: Literal["logistic"]


class LogisticMixed(CrossValidated):
    """Logistic regression with a random area effect. Use it to reproduce an established glmer model."""

    name: Literal["logistic_mixed"]


class Melr(CrossValidated):
    """A linear logit with an unpenalised effect for each area. Use it to reproduce Shim and Hwang's baseline."""

    name: Literal["melr"]


class PenalisedKernel(CrossValidated):
    penalty: Hyperparameter = None
    kernel_width: Hyperparameter = None


class Meklr(PenalisedKernel):
    """A Gaussian kernel with an unpenalised effect for each area. Use it when every area has a fair sample."""

    name: Literal["meklr"]


class Klrmiv(PenalisedKernel):
    """One kernel on numbers, categories and the area. Use it when covariates act differently by area."""

    name: Literal["klrmiv"]
    category_width: Hyperparameter = None


class Gwklr(PenalisedKernel):
    """A kernel fit for each area, weighted by distance. Use it when relations drift over space. Needs coordinates."""

    needs_coordinates = True
    name: Literal["gwklr"]
    bandwidth: Hyperparameter = None


class LinearMixed(MethodOptions):
    """The nested-error linear model, by REML. Use it when the population is known only by its area means."""

    targets = ("mean",)
    name: Literal["linear_mixed"]


class QuantileKernel(CrossValidated):
    targets = ("mean",)
    cost: Hyperparameter = None
    kernel_width: Hyperparameter = None


class Mqkr(QuantileKernel):
    """M-quantile kernel regression. Use it when the sample holds gross errors and the outcome is not skewed."""

    name: Literal["mqkr"]


class Svqr(QuantileKernel):
    """Support vector quantile regression. Use it to reproduce the comparator of `mqkr`."""

    name: Literal["svqr"]


AnyMethod: TypeAlias = (
    KernelMixed | Direct | Logistic | LogisticMixed | Melr | Meklr | Klrmiv | Gwklr | LinearMixed | Mqkr | Svqr
)
METHODS: dict[str, type[MethodOptions]] = {
    get_args(options.model_fields["name"].annotation)[0]: options for options in get_args(AnyMethod)
}


def _from_name(given: Any) -> Any:
    return {"name": given} if isinstance(given, str) else given


_ByName = Annotated[AnyMethod, Field(discriminator="name")]
Method = Annotated[_ByName, BeforeValidator(_from_name, json_schema_input_type=_ByName | Literal[tuple(METHODS)])]
