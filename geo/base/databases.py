"""The address of a database table, which stands where a path could and never shows its password."""

import re
from pathlib import PurePath
from typing import Self
from urllib.parse import unquote

from .files import InMemory
from .messages import InputError

_START = re.compile(r"(?i)\s*(?:(?:jdbc:)?(?:postgres(?:ql)?|postgis)(?:\+\w+)?:/+|PG:)")
_ADDRESS = re.compile(
    r"(?P<host>[\w.%-]*|\[[\da-fA-F:]+\])(?::(?P<port>\d{1,5}))?/(?P<dbname>[^/?@:=]+)(?:\?(?P<query>.*))?"
)
_SETTINGS = ("table", "sslmode", "user", "password")


class Database(InMemory):
    """Its `value` is a function that gives the settings, so that no listing of its fields shows them.

    >>> str(Database.at("postgresql://ana:p@ss/word@db.example:5433/risk?table=public.book"))
    'postgresql://ana@db.example:5433/risk?table=public.book'
    """

    @classmethod
    def named_by(cls, given: object) -> Self | None:
        """None for anything but an address, such as a path."""
        text = str(given) if isinstance(given, str | PurePath) else ""
        return cls.at(text) if _START.match(text) else None

    @classmethod
    def at(cls, address: str) -> Self:
        rest, *later = re.split(r"(?<=[?&])password=([^&]*)", _START.sub("", address, count=1).strip())
        login, _, rest = "".join([rest, *later[1::2]]).rpartition("@")
        found, (user, _, password) = _ADDRESS.fullmatch(rest), login.partition(":")
        query = dict(item.partition("=")[::2] for item in (found["query"] or "").split("&") if item) if found else {}
        if not found or set(query) - set(_SETTINGS) or re.search(r"[\s=?/]", user):
            raise InputError(  # It is not quoted, since the password could be anywhere in it.
                "The database's address cannot be read. Write it as postgresql://USER@HOST:PORT/DATABASE?table=NAME,"
                " perhaps with &sslmode=require, and put the password in PGPASSWORD."
            )
        given = {key: found[key] for key in ("host", "port", "dbname")} | {
            "user": user,
            "password": later[0] if later else password,
        }
        settings = {key: unquote(text) for key, text in (given | query).items() if text}
        return cls(lambda: settings, settings.get("table") or settings["dbname"])

    @property
    def table(self) -> str | None:
        return dict[str, str](self.value()).get("table")

    def connection(self) -> str:
        """As libpq takes it. What it lacks comes from libpq's own variables and password file."""
        settings = self.value() | {"connect_timeout": "20", "client_encoding": "UTF8", "application_name": "perilmap"}
        settings |= {"host": settings["host"].strip("[]")} if "host" in settings else {}
        escaped = {key: re.sub(r"['\\]", r"\\\g<0>", text) for key, text in settings.items() if key != "table"}
        return " ".join(f"{key}='{text}'" for key, text in escaped.items())

    def without_password(self, text: str) -> str:
        return text.replace(secret, "***") if (secret := self.value().get("password")) else text

    def __str__(self) -> str:
        marks = {"user": "{}@", "host": "{}", "port": ":{}", "dbname": "/{}", "table": "?table={}"}
        return "postgresql://" + "".join(
            mark.format(self.value()[key]) for key, mark in marks.items() if key in self.value()
        )

    __repr__ = __str__
