"""Which code made a result."""

import hashlib
import json
import platform
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import fdb.models
from fdb import __version__
from fdb.errors import FdbError
from fdb.models.registry import MODELS, Job, identity_of, model_class
from fdb.strict import Strict

NUMERICAL_LIBRARIES = ("numpy", "scipy", "numba", "arch", "scikit-learn")
RECORDED_LIBRARIES = (
    *NUMERICAL_LIBRARIES,
    "statsmodels",
    "polars",
    "exchange-calendars",
    "prefect",
)


def fingerprint(*parts: Any) -> str:
    """A digest of bytes and of values that suit JSON."""
    digest = hashlib.sha256()
    for part in parts:
        is_raw = isinstance(part, bytes)
        content = part if is_raw else json.dumps(part, sort_keys=True, default=str).encode()
        digest.update(len(content).to_bytes(8) + content)
    return digest.hexdigest()


@cache
def code_version() -> str:
    """The release, and a digest of the models' source, which also tells edited checkouts apart."""
    sources = sorted(Path(fdb.models.__file__).parent.rglob("*.py"))
    return f"{__version__}+{fingerprint(*(path.read_bytes() for path in sources))[:12]}"


@cache
def library_versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {n: version(n) for n in RECORDED_LIBRARIES}


def numerics_version() -> list[str]:
    """All the code whose change can change a forecast."""
    return [code_version(), *(library_versions()[name] for name in NUMERICAL_LIBRARIES)]


def model_settings(model: Strict) -> dict[str, Any]:
    return {**identity_of(model), **model.model_dump(mode="json")}


def restored_model(job: Job, settings: Mapping[str, Any]) -> Any:
    """The model that `model_settings` described."""
    options = {key: value for key, value in settings.items() if key not in ("type", "source")}
    if settings["type"] not in MODELS[job]:
        raise FdbError(
            f"there is no model {settings['type']!r}. Pass a --config that has its plugin."
        )
    return model_class(job, settings["type"]).model_validate(options)
