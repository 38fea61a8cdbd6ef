"""The keys by which fdb.toml names a file of actions or events, and says how to read it."""

import json
from typing import Any, Literal

from pydantic import Field, model_validator

from fdb.common.validation import OneOrMoreStrings
from fdb.sources.files.options import ReadOptions

PRICE_ONLY_KEYS = (
    "bar",
    "stamp",
    "pick",
    "time_unit",
    "date",
    "repeated_hour",
    "price_scale",
    "skip_bad_rows",
    "replace",
)


class ReferenceFile(ReadOptions):
    """A file of actions or events, with those options of a drop folder that apply to it.

    `symbol` is that of the rows that name none, and `ignore` lists columns to pass over.
    """

    file: str = Field(min_length=1)
    symbol: str | None = None
    ignore: OneOrMoreStrings = ()
    decimal: Literal[".", ","] | None = None

    def __str__(self) -> str:
        return self.file

    @model_validator(mode="before")
    @classmethod
    def _accept_name(cls, values: Any) -> Any:
        """Take a file's name alone as a table, and refuse the keys that are only for prices."""
        if isinstance(values, str):
            return {"file": values}
        if not isinstance(values, dict):
            raise ValueError('it is the name of a file, or a table such as { file = "my.csv" }.')
        for key in PRICE_ONLY_KEYS:
            if key in values:
                raise ValueError(f"{key} applies only to files of prices.")
        return values

    def to_toml(self, **changes: object) -> str:
        """Write the options as an inline table of TOML, with `changes` added to them."""
        values = {"file": self.file} | self.model_dump(exclude_defaults=True)
        for key, value in changes.items():
            if key in values and key in ("ignore", "where") and isinstance(value, list):
                value = [*values[key], *value]
            elif key in values and key == "columns":
                value = f"{values[key]},{value}"
            values[key] = value
        pairs = (
            f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in values.items()
        )
        return f"{{ {', '.join(pairs)} }}"
