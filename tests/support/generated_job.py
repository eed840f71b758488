"""A whole job through a generated client, the package `generated`. The generator's own Python runs this.

Its arguments are the service's address and the request. It uploads and saves files in the working folder.
"""

import json
import os
import pkgutil
import sys
import time
from http import HTTPStatus
from importlib import import_module
from pathlib import Path

from generated import AuthenticatedClient, api, models
from generated.types import File

ROUTES = {
    module.name.rpartition(".")[2].partition("_v1_")[0]: import_module(module.name)
    for module in pkgutil.walk_packages(api.__path__, "generated.api.")
    if not module.ispkg
}
url, request = sys.argv[1:]
client = AuthenticatedClient(url, os.environ["SMALLAREA_KEY"], httpx_args={"trust_env": False})


def call(route, *arguments, **options):
    answer = ROUTES[route].sync_detailed(*arguments, client=client, **options)
    assert answer.status_code < HTTPStatus.BAD_REQUEST, (route, answer.content)
    return answer.parsed


def upload(role, as_form):
    with Path(f"{role}.csv").open("rb") as content:
        file = File(content, f"{role}.csv", "text/csv")
        return call("upload_dataset", body=models.UploadDatasetV1DatasetsPostFilesBody(file) if as_form else file).id


ids = {role: upload(role, as_form=role == "sample") for role in ("sample", "population", "areas")}
job = call("submit_job", body=models.JobRequest.from_dict(ids | json.loads(request)))
while job.status in ("queued", "running"):
    time.sleep(0.1)
    job = call("get_job", job.id)

Path("estimates.csv").write_bytes(call("get_csv", job.id).encode())
Path("estimates.parquet").write_bytes(call("get_parquet", job.id).payload.read())
Path("estimates.xlsx").write_bytes(call("get_workbook", job.id).payload.read())
Path("estimates.sdmx.csv").write_bytes(call("get_sdmx", job.id).payload.read())
Path("report.html").write_bytes(call("get_report", job.id).encode())
parsed = {route: call(route, job.id).to_dict() for route in ("get_diagnostics", "get_summary", "get_sdmx_structure")}
parsed["estimates"] = [row.estimate for row in call("get_estimates", job.id)]
parsed["mapped"] = call("get_map", job.id).areas
parsed["methods"] = [method.name for method in call("list_methods")]
parsed["jobs"] = [own.id for own in call("list_jobs").items]
parsed["refusal"] = ROUTES["get_csv"].sync(job.id, client=client, level="county").code
json.dump(parsed, sys.stdout)
