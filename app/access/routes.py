from datetime import datetime
from typing import Any

from fastapi import APIRouter
from pydantic import BaseModel, Field

from app.access import audit, keys
from app.dependencies import Agency, Service
from app.paging import Page, Paged

router = APIRouter(prefix="/v1", tags=["access"])


class AuditEntry(BaseModel):
    at: datetime
    key_id: str | None = Field(description="Null when the service or its operator acted.")
    action: str = Field(examples=["dataset.uploaded"])
    subject: str = Field(description="The id of the dataset, job or key.")
    detail: str | None
    request_id: str | None


class CallbackSecret(BaseModel):
    secret: str


@router.get("/audit", response_model=Page[AuditEntry])
def list_audit_events(service: Service, caller: Agency, window: Paged) -> Any:
    """Who in your agency uploaded, ran, downloaded and deleted what, newest first."""
    return window.fetch(service.database, audit.listing(caller.agency))


@router.get("/callback-secret")
def get_callback_secret(service: Service, caller: Agency) -> CallbackSecret:
    """The Standard Webhooks secret that signs your agency's callbacks."""
    return CallbackSecret(secret=keys.callback_secret(service.database, agency=caller.agency))
