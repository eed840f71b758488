"""Lists, newest first, a page at a time."""

from typing import Annotated, Any, Generic, TypeVar

from fastapi import Depends, Query
from pydantic import BaseModel
from sqlalchemy import Select, func, select

from app.database import Database

Item = TypeVar("Item")


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    total: int
    limit: int
    offset: int


class Window:
    def __init__(
        self, limit: Annotated[int, Query(ge=1, le=1000)] = 100, offset: Annotated[int, Query(ge=0, lt=2**31)] = 0
    ) -> None:
        self.limit, self.offset = limit, offset

    def fetch(self, database: Database, query: Select[Any]) -> dict[str, Any]:
        with database.read() as session:
            total = session.scalar(select(func.count()).select_from(query.order_by(None).subquery()))
            items = session.scalars(query.limit(self.limit).offset(self.offset)).all()
        return {"items": items, "total": total, "limit": self.limit, "offset": self.offset}


Paged = Annotated[Window, Depends()]
