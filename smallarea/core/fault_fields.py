"""The field of a request that a fault is about, where its code alone says so."""

_CODES = {
    "areas": "area_not_in_areas repeated_area too_few_areas",
    "benchmark": "benchmark_unreachable benchmark_unsuitable",
    "by": "crossing_too_large missing_subgroup subgroup_not_in_population",
    "callback_url": "callback_not_allowed",
    "columns.area": "area_not_in_population missing_area",
    "columns.count": "sample_exceeds_population",
    "columns.covariates": "categories_differ category_not_sampled covariate_within_sample_area too_many_covariates",
    "columns.denominator": "invalid_denominator",
    "columns.exposure": "invalid_exposure",
    "columns.fpc": "invalid_fpc",
    "columns.outcome": "constant_outcome invalid_events invalid_proportion outcome_not_binary too_many_categories",
    "columns.period": "ambiguous_period missing_period period_not_in_population",
    "columns.replicate_weights": "invalid_replicates",
    "columns.standard_error": "variance_required",
    "line": "invalid_line",
    "method": "coordinates_required method_unsuitable no_area_varies",
    "neighbours": "area_not_in_neighbours invalid_neighbours neighbours_required repeated_neighbour unknown_neighbour",
    "population": "empty_population",
    "positive": "positive_not_found positive_required",
    "sample": "empty_sample sample_too_small",
    "standardise": "invalid_standard",
    "validate": "validation_unsuitable",
    "where": "no_rows_chosen",
}
FIELD_OF_CODE = {code: field for field, codes in _CODES.items() for code in codes.split()}
