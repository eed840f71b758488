"""Areas that are finer than the sample names, given the fit to its own (docs/methods.md, 23).

    η of domain d = its sample area's + v_place + v_d − their mean over that sample area

The sample says nothing of the v. They are taken to vary as the sample areas do within the finest group that holds them.
"""

from collections.abc import Callable

import numpy as np

from smallarea.core.arrays import Floats, Ints, summing_matrix
from smallarea.core.diagnostics import FitSummary
from smallarea.core.finer import FinerStudy
from smallarea.core.study import Study
from smallarea.models.base import Reliance
from smallarea.models.kernel_mixed.fit.posterior import Posterior
from smallarea.models.kernel_mixed.predict.domains import AreaDomains, Subgroups
from smallarea.models.kernel_mixed.predict.shifts import Shifts, area_blocks
from smallarea.models.kernel_mixed.terms.base import Pool
from smallarea.survey.smoothing import PRIOR_DF


class FinerDomains(AreaDomains):
    def __init__(self, coarse: AreaDomains, study: FinerStudy) -> None:
        self.coarse, self.posterior, self.study, self.member = coarse, coarse.posterior, study, study.to_coarse
        self.area, self.offset = coarse.area[self.member], coarse.offset[self.member]
        self.fitted, self.left_out, self.held_out = coarse.fitted, coarse.left_out, coarse.held_out
        self.average = study.domains.averaging(study.domains.levels[study.level])
        self.lasting, passing, self.df = self._spread_of_areas()
        self.passing = np.full(len(self.member), passing + coarse.own_variance)  # (D,) of v_d

    def compare_census(self, sums: Floats) -> tuple[Floats, Floats]:
        """Within a sample area, its parts have drifted as far as sample areas have, and in ways that are not seen."""
        rows = summing_matrix(self.member, len(self.coarse.area))
        mean, variance = self.coarse.compare_census((rows @ sums.T).T)
        self.census = self.coarse.census
        if drift := self.coarse.drift:
            self.lasting += drift.of_a_place()
            self.passing += drift.of_a_unit()[self.member] * sums[-1] / self.study.areas.size**2
        return mean[self.member], variance[self.member]

    def census_errors(self, random: np.random.Generator) -> Callable[[slice, np.random.Generator], Floats | float]:
        if self.coarse.drift is None:
            return super().census_errors(random)
        errors = self.coarse.drift.errors(self.posterior.draws, random).of(slice(None), random)
        return lambda domains, stream: errors[self.member[domains]]

    def variances(self, features: Floats) -> tuple[Floats, Floats]:
        of_coarse, _ = self.coarse.variances(self.average @ features)
        return of_coarse[self.member] + self.unseen_variance(), of_coarse[self.member]

    def unseen_variance(self) -> Floats:
        share = self.average.sum(axis=0)
        return np.asarray(
            (self.lasting + self.passing) * (1 - 2 * share + np.bincount(self.member, share**2)[self.member])
        )

    def reliance(self) -> Reliance:
        return self.coarse.reliance()

    def shifts(self, features: Floats, random: np.random.Generator) -> Shifts:
        return FinerShifts(self, features, random)

    def summary(self) -> FitSummary:
        sd = np.sqrt(self.lasting + self.passing.mean()) * self.posterior.scale
        return self.coarse.summary().model_copy(update={"finer_area_sd": float(sd)})

    def _spread_of_areas(self) -> tuple[float, float, float]:
        """The variances of the part of the fit's area shifts that lasts and of the rest, and the first's df."""
        posterior, domains = self.posterior, self.posterior.study.domains
        conditional, first = posterior.mode.conditional, np.unique(domains.place, return_index=True)[1]
        loading, own = conditional.hessian.area_shift()
        # The posterior mean of a sum of squares is that of the mean, and that of each loading.
        shifts = _means(domains.place, np.column_stack([posterior.reduce(posterior.mean)[1], loading]))
        group = next(iter(domains.groups.values()), 0 * domains.place)[first]
        df = float(len(first) - group.max() - 1)
        lasting = np.sum((shifts - _means(group, shifts)[group]) ** 2) / df + own.mean()
        changing = [term.pool is Pool.CHANGE and not term.name.startswith("group:") for term in posterior.terms]
        return float(lasting), float(np.sum(conditional.scales[changing] ** 2)), df


def _means(group: Ints, table: Floats) -> Floats:
    counts = np.bincount(group)
    return np.asarray(summing_matrix(group, len(counts), 1 / counts[group]) @ table)


class FinerShifts(Shifts):
    def __init__(self, finer: FinerDomains, features: Floats, random: np.random.Generator) -> None:
        coarse, member, place, draws = finer.coarse, finer.member, finer.study.domains.place, finer.posterior.draws
        of_coarse = finer.average @ features
        shifts = coarse.shifts(of_coarse, random)
        self.posterior, self.inflation, self._finer = finer.posterior, shifts.inflation, finer
        self.design_effect = (shifts.design_effect - coarse.study.typical_size)[member] + finer.study.typical_size
        self._apart = features - of_coarse[member]
        self._own = random.standard_normal((len(member), draws), np.float32)
        self._own *= np.sqrt(finer.passing)[:, None]
        self._own += finer.lasting**0.5 * random.standard_normal((place.max() + 1, draws), np.float32)[place]
        # The variance is measured on few sample areas, so the effects are Student's.
        self._own *= np.sqrt((finer.df + PRIOR_DF) / random.chisquare(finer.df + PRIOR_DF, draws))
        self._shared = np.vstack([shifts.of(*block) for block in shifts.blocks(random)]) - finer.average @ self._own

    def blocks(self, random: np.random.Generator) -> list[tuple[slice, np.random.Generator]]:
        return area_blocks(self._finer.study.domains.place, random)

    def of(self, areas: slice, stream: np.random.Generator) -> Floats:
        of_covariates = self._apart[areas] @ self.posterior.slope_draws
        return np.asarray(self._shared[self._finer.member[areas]] + self._own[areas] + of_covariates)


def domains_of(posterior: Posterior, study: Study) -> AreaDomains:
    """The posterior is that of `study.coarse.by_area`."""
    coarse = Subgroups(posterior, study.coarse) if study.undivided else AreaDomains(posterior)
    return FinerDomains(coarse, study) if isinstance(study, FinerStudy) else coarse
