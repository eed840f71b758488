"""What a rehearsal needs of the population: each row's outcome, size, stratum and cluster."""

from dataclasses import replace

import numpy as np

from smallarea.core.arrays import Floats, Ints
from smallarea.core.problems import Faults, quote_some
from smallarea.core.remarks import Remarks
from smallarea.spec.job import Spec
from smallarea.tables.binding.units import Binding
from smallarea.tables.geography.matching import Vocabulary, match, merge_spellings
from smallarea.tables.load.answers import read_answers
from smallarea.tables.load.population import amounts_of
from smallarea.tables.load.survey import Survey
from smallarea.tables.readers.codes import factorise
from smallarea.tables.source import BadCells, Coder, Source


def read_truth(
    source: Source, binding: Binding, spec: Spec, survey: Survey, clustered: bool, remarks: Remarks
) -> tuple[list[Floats], Ints]:
    """`Units.known` of each chunk, and each sampled row's stratum in the same codes."""
    bounds, bad, faults, known = binding.rehearsal, BadCells(), Faults(), []
    if clustered and "cluster" not in bounds:
        faults.add(
            "validation_unsuitable",
            "The sample is clustered, so a rehearsal needs the population to have columns.cluster too. Without it, use "
            "validate.folds.",
        )
    codes = {
        role: merge_spellings(factorise(source.text(bounds[role])).distinct)[1] for role in bounds.keys() - {"truth"}
    }
    for position in range(source.chunks):
        chunk = source.chunk(position, bounds.values(), [binding.count, binding.size.get("population")])
        count, size = amounts_of(chunk, binding)
        y, value, *_ = read_answers([chunk], count > 0, replace(binding, outcome=bounds["truth"]), spec, bad, remarks)
        columns = {"truth": y if value is None else value, "size": size, "stratum": 0 * count, "cluster": 0 * count}
        for role, own in codes.items():
            code = Coder(own)(chunk.codes(bounds[role].column))
            columns[role] = np.where(code < 0, np.nan, code)
        for role, bound in bounds.items():
            bad.required(chunk, bound, "missing_values", np.isnan(columns[role]) & (count * size > 0))
        if binding.count:
            bad.note("invalid_count", "must be whole for a rehearsal", chunk, binding.count, count != np.round(count))
        known.append(np.column_stack(list(columns.values())))
    bad.report(faults)
    stratum: Ints = np.zeros(len(survey.y), int)
    if binding.stratum and survey.stratum is not None and "stratum" in bounds:
        sampled = Vocabulary(factorise(survey.stratum).distinct, binding.stratum.column.labels)
        found = match(sampled, Vocabulary(codes["stratum"], bounds["stratum"].column.labels))
        stratum = Coder({code: codes["stratum"][twin] for code, twin in found.pairs.items()})(survey.stratum)
        if found.unmatched:
            faults.add(
                "validation_unsuitable", f"The population lacks the sample's strata {quote_some(found.unmatched)}."
            )
    elif binding.stratum:
        remarks.approximate("The population does not name its strata, so the rehearsal's samples have none.")
    faults.raise_any()
    return known, stratum
