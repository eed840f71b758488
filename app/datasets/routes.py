from typing import Annotated, Any

from fastapi import APIRouter, BackgroundTasks, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from app.datasets import service as datasets
from app.datasets.receiving import receive_file
from app.datasets.schemas import DatasetDescription, UploadOptions
from app.dependencies import Agency, Service
from app.paging import Page, Paged
from app.spool import scratch_folder

router = APIRouter(prefix="/v1/datasets", tags=["datasets"])

_FILE = {"type": "string", "format": "binary"}
# With text/csv listed, openapi-python-client warns. With a JSON array, its client fails on every upload.
UPLOAD_BODY = {
    "required": True,
    "description": "A form with the file, or the file itself as any media type, such as text/csv or application/json.",
    "content": {
        "multipart/form-data": {"schema": {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}},
        "application/octet-stream": {"schema": _FILE},
    },
}


@router.post("", status_code=201, response_model=DatasetDescription, openapi_extra={"requestBody": UPLOAD_BODY})
async def upload_dataset(
    request: Request,
    response: Response,
    service: Service,
    caller: Agency,
    options: Annotated[UploadOptions, Query()],
    afterwards: BackgroundTasks,
) -> Any:
    """Upload a table: CSV or TSV (plain, gzip or zip), xlsx, Parquet, JSON records, GeoJSON, SPSS, Stata or SAS.

    The format is found from the bytes. `detected` says what was guessed, and the query overrides each guess.
    """
    with scratch_folder(service.settings) as folder:
        received = await receive_file(request, folder, service.settings.max_upload_bytes)
        dataset = await run_in_threadpool(
            datasets.store,
            service.database,
            caller=caller,
            stored=await service.readers.read(received.path, options),
            name=options.name or received.filename,
            sha256=received.sha256,
            quota=service.settings.max_storage_bytes,
        )
    afterwards.add_task(service.database.settle)
    response.headers["Location"] = f"{service.settings.root_path}{router.prefix}/{dataset.id}"
    return dataset


@router.get("", response_model=Page[DatasetDescription])
def list_datasets(service: Service, caller: Agency, window: Paged) -> Any:
    return window.fetch(service.database, datasets.listing(caller.agency))


@router.get("/{id}", response_model=DatasetDescription)
def get_dataset(id: str, service: Service, caller: Agency) -> Any:
    return datasets.get(service.database, agency=caller.agency, dataset_id=id)


@router.delete("/{id}", status_code=204)
def delete_dataset(id: str, service: Service, caller: Agency) -> None:
    """Remove the dataset and its records. Refused with 409 while a queued or running job needs it."""
    datasets.delete(service.database, caller=caller, dataset_id=id)
