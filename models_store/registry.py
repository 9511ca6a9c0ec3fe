"""Named models, their numbered versions, and the aliases that point at them."""

import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa
from pydantic import ValidationError

from models_store.blobs import Blobs
from models_store.database import Database
from models_store.errors import (
    ConflictError,
    DamagedModelError,
    InvalidModelFileError,
    NotFoundError,
)
from models_store.model_file import (
    ModelCard,
    StoredModel,
    read_card,
    read_model_file,
    write_model_file,
)
from models_store.names import Reference, check_alias, check_name, is_name, quoted
from models_store.paging import Page, fetch_page
from models_store.schema import aliases, names, registry_state, versions

_LARGEST_VERSION = 2**31 - 1


@dataclass(frozen=True)
class Version:
    """What is known of a model's version without opening its file."""

    name: str
    version: int
    created_at: datetime
    job_id: str | None  # None if it was imported
    size_bytes: int
    aliases: list[str]  # those that point at this version
    card: ModelCard | None  # None if it is damaged

    @property
    def reference(self) -> str:
        return f"{self.name}:{self.version}"


@dataclass(frozen=True)
class StagedFile:
    """A model file that is stored but not yet a version."""

    blob_id: str
    size_bytes: int
    card: ModelCard = field(repr=False)


class Registry:
    """Stores models by name and version. A `reference` is `name`, `name:3` or `name:alias`."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._blobs = Blobs(database)

    def revision(self) -> int:
        """Return a counter that grows with every new version, moved alias and deletion."""
        with self._database.read() as connection:
            return int(connection.execute(sa.select(registry_state.c.revision)).scalar_one())

    def resolve(self, reference: str) -> tuple[str, int]:
        """Return the name and the version that a reference means now."""
        with self._database.read() as connection:
            row = _find(connection, Reference.parse(reference), versions.c.version)
        return row.name, row.version

    def resolve_all(self, references: Collection[str]) -> dict[str, tuple[str, int]]:
        """Resolve several references in one query, leaving out those that match no version."""
        parsed = {text: Reference.parse(text) for text in references}
        wanted = {reference.name for reference in parsed.values() if is_name(reference.name)}
        query = (
            sa.select(versions.c.name, versions.c.version, aliases.c.alias)
            .outerjoin(aliases)
            .where(versions.c.name.in_(wanted))
            .order_by(versions.c.version)
        )
        known = {}
        with self._database.read() as connection:
            for name, version, alias in connection.execute(query):
                for way in (
                    Reference(name),
                    Reference(name, version),
                    Reference(name, alias=alias),
                ):
                    known[way] = (name, version)
        return {text: known[way] for text, way in parsed.items() if way in known}

    def describe(self, reference: str) -> Version:
        with self._database.read() as connection:
            row = _find(connection, Reference.parse(reference), versions)
            return _describe(connection, [row])[0]

    def load(self, reference: str) -> StoredModel:
        return self._open(reference)[1]

    def export(self, reference: str) -> bytes:
        """Return a version's model file, after checking that it opens."""
        return self._open(reference)[0]

    def list_models(self, limit: int, offset: int = 0) -> Page[Version]:
        """List each name's newest version, the most recent first."""
        later = versions.alias()
        is_newest = ~sa.exists().where(
            later.c.name == versions.c.name, later.c.version > versions.c.version
        )
        order = (versions.c.created_at.desc(), versions.c.name)
        return self._page(versions.select().where(is_newest).order_by(*order), limit, offset)

    def list_versions(self, name: str, limit: int, offset: int = 0) -> Page[Version]:
        """List the versions of one name, the newest first."""
        with self._database.read() as connection:
            _find(connection, Reference(name))
        query = versions.select().filter_by(name=name).order_by(versions.c.version.desc())
        return self._page(query, limit, offset)

    def version_numbers(self, name: str) -> list[int]:
        query = sa.select(versions.c.version).filter_by(name=name).order_by(versions.c.version)
        with self._database.read() as connection:
            return list(connection.scalars(query))

    def add(self, name: str, stored: StoredModel) -> Version:
        """Store a model as the next version of `name`."""
        check_name(name)
        with (
            self.staged(write_model_file(stored)) as file,
            self._database.write(exclusive=True) as connection,
        ):
            version = add_version(connection, name, file, job_id=None)
            return _describe(connection, [_find(connection, Reference(name, version), versions)])[0]

    @contextmanager
    def staged(self, data: bytes) -> Iterator[StagedFile]:
        """Store a model file, which is kept if the block passes it to `add_version`."""
        card = read_card(data)
        with self._blobs.staged([data]) as blob_id:
            yield StagedFile(blob_id, len(data), card)

    def set_alias(self, name: str, alias: str, version: int) -> None:
        check_alias(alias)
        with self._changing() as connection:
            _find(connection, Reference(name, version))
            connection.execute(aliases.delete().filter_by(name=name, alias=alias))
            connection.execute(aliases.insert().values(name=name, alias=alias, version=version))

    def delete_alias(self, name: str, alias: str) -> None:
        with self._changing() as connection:
            _find(connection, Reference(name, alias=alias))
            connection.execute(aliases.delete().filter_by(name=name, alias=alias))

    def delete(self, reference: str, *, all_versions: bool = False) -> list[int]:
        """Delete one version, or all that share its name, and return their numbers."""
        with self._changing() as connection:
            found = _find(connection, Reference.parse(reference), versions.c.version)
            which = {"name": found.name} | ({} if all_versions else {"version": found.version})
            if pointer := connection.execute(aliases.select().filter_by(**which).limit(1)).first():
                raise ConflictError(
                    "version_has_alias",
                    f"The alias {pointer.alias!r} points to {found.name}:{pointer.version}, so "
                    "that version cannot be deleted. Move or delete the alias first.",
                )
            deleted = connection.execute(
                versions.delete()
                .filter_by(**which)
                .returning(versions.c.version, versions.c.blob_id)
            ).all()
        for row in deleted:
            self._blobs.discard(row.blob_id)
        return sorted(row.version for row in deleted)

    @contextmanager
    def _changing(self) -> Iterator[sa.Connection]:
        with self._database.write(exclusive=True) as connection:
            yield connection
            _count_change(connection)

    def _page(self, query: sa.Select[*tuple[Any, ...]], limit: int, offset: int) -> Page[Version]:
        with self._database.read() as connection:
            rows, total = fetch_page(connection, query, limit, offset)
            return Page(_describe(connection, rows), total)

    def _open(self, reference: str) -> tuple[bytes, StoredModel]:
        with self._database.read() as connection:
            row = _find(
                connection, Reference.parse(reference), versions.c.version, versions.c.blob_id
            )
        data = self._blobs.read(row.blob_id)
        try:
            return data, read_model_file(data)
        except InvalidModelFileError as error:
            exact = f"{row.name}:{row.version}"
            self.resolve(exact)  # deleted while it was being read is not damaged
            raise DamagedModelError(
                "model_damaged",
                f"The stored file of {exact} is damaged. Use another version, train the model "
                "again, or import it from a backup.",
            ) from error


def add_version(connection: sa.Connection, name: str, file: StagedFile, job_id: str | None) -> int:
    """Make a staged file the next version of `name`, in the caller's exclusive transaction."""
    version: int | None = connection.scalar(
        names.update()
        .filter_by(name=name)
        .values(last_version=names.c.last_version + 1)
        .returning(names.c.last_version)
    )
    if version is None:
        version = 1
        connection.execute(names.insert().values(name=name, last_version=version))
    connection.execute(
        versions.insert().values(
            name=name,
            version=version,
            created_at=time.time(),
            job_id=job_id,
            blob_id=file.blob_id,
            size_bytes=file.size_bytes,
            card=file.card.model_dump_json(),
        )
    )
    _count_change(connection)
    return version


def newest_version(connection: sa.Connection, name: str) -> int | None:
    query = sa.select(sa.func.max(versions.c.version)).where(versions.c.name == name)
    version: int | None = connection.scalar(query)
    return version


def _count_change(connection: sa.Connection) -> None:
    connection.execute(registry_state.update().values(revision=registry_state.c.revision + 1))


def _find(
    connection: sa.Connection, reference: Reference, *columns: sa.Table | sa.ColumnElement[Any]
) -> sa.Row[*tuple[Any, ...]]:
    """Return the name and `columns` of the version referred to, or raise what is missing."""
    name, version, alias = reference.name, reference.version, reference.alias
    query = sa.select(versions.c.name, *columns).where(versions.c.name == name)
    if version is not None:
        query = query.where(
            versions.c.version == (version if 0 < version <= _LARGEST_VERSION else 0)
        )
    elif alias is not None:
        query = query.join(aliases).where(aliases.c.alias == (alias if is_name(alias) else ""))
    query = query.order_by(versions.c.version.desc()).limit(1)
    if is_name(name) and (row := connection.execute(query).first()):
        return row

    newest = newest_version(connection, name) if is_name(name) else None
    if newest is None:
        raise NotFoundError(
            "model_not_found", f"There is no model {quoted(name)}. `GET /models` lists them."
        )
    listing = f"`GET /models/{name}/versions` lists its versions and their aliases."
    if alias is not None:
        raise NotFoundError("alias_not_found", f"{name} has no alias {quoted(alias)}. {listing}")
    raise NotFoundError(
        "version_not_found", f"{name} has no version {version}; its newest is {newest}. {listing}"
    )


def _describe(connection: sa.Connection, rows: Sequence[sa.Row[*tuple[Any, ...]]]) -> list[Version]:
    pointing = defaultdict[tuple[str, int], list[str]](list)
    query = aliases.select().where(aliases.c.name.in_({row.name for row in rows}))
    for pointer in connection.execute(query.order_by(aliases.c.alias)):
        pointing[pointer.name, pointer.version].append(pointer.alias)
    return [
        Version(
            name=row.name,
            version=row.version,
            created_at=datetime.fromtimestamp(row.created_at, UTC),
            job_id=row.job_id,
            size_bytes=row.size_bytes,
            aliases=pointing[row.name, row.version],
            card=_parse_card(row.card),
        )
        for row in rows
    ]


def _parse_card(text: str) -> ModelCard | None:
    try:
        return ModelCard.model_validate_json(text)
    except ValidationError:
        return None
