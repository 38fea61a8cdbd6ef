"""Reads fdb.toml and resolves it into what jobs need."""

import codecs
import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from fdb.errors import InputError, suggest
from fdb.market.curves import CurveSpec
from fdb.models.base import Model
from fdb.models.registry import DAY_AHEAD, model_class
from fdb.settings.schema import Document, InstrumentTable
from fdb.strict import describe_problems
from fdb.times import parse_length


@dataclass(frozen=True)
class Series:
    """A series with everything that it refers to looked up."""

    name: str
    curves: CurveSpec
    models: Mapping[str, Model]
    window: int
    is_expanding: bool = False
    horizon: int = 1
    levels: Sequence[float] = (0.8, 0.95)
    seed: int = 0


@dataclass(frozen=True)
class Settings:
    path: Path
    document: Document

    def sourced_instruments(self) -> dict[str, InstrumentTable]:
        return {name: table for name, table in self.document.instruments.items() if table.source}

    def all_series(self) -> list[Series]:
        if not self.document.series:
            raise InputError(f"{self.path} defines no series. Add one, such as [series.btc-1h].")
        for variant in self.document.models:
            self.model(variant)
        return [self.series(name) for name in self.document.series]

    def series(self, name: str, models: Sequence[str] | None = None) -> Series:
        if name not in self.document.series:
            hint = suggest(name, self.document.series)
            raise InputError(f"{self.path} has no series {name!r}. {hint}")
        table = self.document.series[name]
        instrument = self.document.instruments.get(table.instrument, InstrumentTable())
        curves = CurveSpec(
            instrument=table.instrument,
            calendar=instrument.trading_calendar(),
            step_seconds=parse_length(table.step),
            transform=table.transform,
            price=table.price,
            empty_limit=table.empty_limit,
            spike_percent=instrument.spike_percent,
        )
        return Series(
            name=name,
            curves=curves,
            models={model: self.model(model) for model in models or table.models},
            window=table.window,
            is_expanding=table.expanding,
            horizon=table.horizon,
            levels=table.levels,
            seed=table.seed,
        )

    def model(self, name: str) -> Model:
        self._require_model(name, place="")
        options = {"type": name} | self.document.models.get(name, {})
        try:
            return model_class(options.pop("type")).model_validate(options)
        except ValidationError as error:
            raise InputError(_report(self.path, error, "models", name)) from None

    def check_names(self) -> None:
        """What can be checked without importing any model."""
        for name, options in self.document.models.items():
            kind = options.get("type", name)
            if not isinstance(kind, str) or kind not in DAY_AHEAD:
                problem = f"there is no type {kind!r}" if "type" in options else "type is missing"
                hint = suggest(str(kind), DAY_AHEAD)
                raise InputError(f"{self.path}, models.{name}: {problem}. {hint}")
            if name in DAY_AHEAD and kind != name:
                raise InputError(f"{self.path}, models.{name}: that is another model's name.")
        for name, table in self.document.series.items():
            for model in table.models:
                self._require_model(model, place=f"{self.path}, series.{name}.models: ")

    def _require_model(self, name: str, place: str) -> None:
        known = [*DAY_AHEAD, *self.document.models]
        if name not in known:
            raise InputError(f"{place}there is no model {name!r}. {suggest(name, known)}")


def settings_path(given: Path | None) -> Path:
    return Path(given or os.environ.get("FDB_CONFIG") or "fdb.toml").expanduser()


def load_settings(path: Path) -> Settings:
    try:
        content = path.read_bytes()
        is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        document = Document.model_validate(
            tomllib.loads(content.decode("utf-16" if is_wide else "utf-8-sig"))
        )
    except FileNotFoundError:
        raise InputError(
            f"There is no {path}. Load prices and run fdb init, or pass --config."
        ) from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    except ValidationError as error:
        raise InputError(_report(path, error)) from None
    settings = Settings(path, document)
    settings.check_names()
    return settings


def _report(path: Path, error: ValidationError, *table: str) -> str:
    lines = [(".".join((*table, *keys)), problem) for keys, problem in describe_problems(error)]
    return "\n".join(f"{path}{', ' * bool(key)}{key}: {problem}" for key, problem in lines)
