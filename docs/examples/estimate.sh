#!/usr/bin/env bash
# District poverty rates with curl. Run it beside survey.csv and census.csv, with SMALLAREA_KEY set.
set -euo pipefail
URL=${SMALLAREA_URL:-http://127.0.0.1:8000}
api() { curl -sS --fail-with-body -H "Authorization: Bearer $SMALLAREA_KEY" "$@"; }
field() { python3 -c "import json, sys; answer = json.load(sys.stdin); print(answer.get('$1') or sys.exit(answer))"; }

SAMPLE=$(api --data-binary @survey.csv "$URL/v1/datasets" | field id)
POPULATION=$(api --data-binary @census.csv "$URL/v1/datasets" | field id)
JOB=$(api "$URL/v1/jobs" -d '{
  "sample": "'"$SAMPLE"'", "population": "'"$POPULATION"'", "below": 12000,
  "columns": {"area": "district", "outcome": "income", "weight": "weight",
              "covariates": ["age", "schooling", "tenure"]}}' | field id)

while [[ $(api "$URL/v1/jobs/$JOB" | field status) =~ queued|running ]]; do sleep 1; done
api "$URL/v1/jobs/$JOB/estimates.csv"
