"""Each row's η given only the other clusters. A row's own cluster would give its outcome away."""

import numpy as np

from smallarea.core.arrays import Floats, summing_matrix
from smallarea.models.kernel_mixed.fit.inference import Mode
from smallarea.models.kernel_mixed.fit.pseudo_data import PseudoData
from smallarea.numerics.effects import Effects
from smallarea.numerics.equations import ModelMatrix
from smallarea.survey.cells import Cells


def without_own_cluster(mode: Mode, cells: Cells | None) -> tuple[Floats, Floats]:
    """(n,) means and variances.

    η is its cluster's mean, which all the cluster's rows inform, plus a contrast, which is taken to be the row's own.
    That is exact for a cluster of one row, or of like rows.
    """
    pseudo, hessian = mode.pseudo, mode.conditional.hessian
    if cells is None or len(cells) == len(member := cells.member):
        return pseudo.cavity(mode.eta, mode.variance)
    matrix, precision = hessian.matrix, cells.total(pseudo.precision)
    average = summing_matrix(member, len(cells), pseudo.precision / precision[member])
    of_cells = ModelMatrix(
        average @ matrix.features, Effects(cells.domain, cells.domains), matrix.area_features, context=matrix.context
    )
    mean, variance = average @ mode.eta, hessian.unit_variances(of_cells)
    cavity_mean, cavity_variance = PseudoData(precision, cells.total(pseudo.shift)).cavity(mean, variance)
    own_variance = np.maximum(mode.variance - variance[member], 0)
    own_pseudo = PseudoData(
        pseudo.precision, pseudo.shift - pseudo.precision * (cells.total(pseudo.shift) / precision)[member]
    )
    own_mean, own_variance = own_pseudo.cavity(mode.eta - mean[member], own_variance)
    return cavity_mean[member] + own_mean, cavity_variance[member] + own_variance


def shared_by_other_clusters(mode: Mode, cells: Cells) -> Floats:
    """(n,) the part of that η which the other clusters share with their own unsampled units, and not with this one."""
    conditional, pseudo, area = mode.conditional, mode.pseudo, cells.domain
    effect, prior = conditional.mean[conditional.areas][area], conditional.mixture.prior[0, area]
    precision = cells.total(pseudo.precision)
    score = cells.total(pseudo.shift - pseudo.precision * mode.eta) + precision * effect
    others = (cells.by_domain(score)[area] - score) / (cells.by_domain(precision)[area] - precision + 1 / prior)
    return np.asarray(others * conditional.effects.shared[area] / prior)[cells.member]
