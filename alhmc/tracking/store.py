"""Opening an MLflow store and finding a study's run in it."""

import logging
import os
import sys
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock

_KEY_TAG = "alhmc.study"


@dataclass
class Destination:
    uri: str
    #: The folder of a store that alhmc creates and keeps the artifacts in.
    folder: Path | None = None
    experiment_id: str | None = None
    parent_run_id: str | None = None

    @property
    def is_local(self) -> bool:
        return self.uri.startswith("sqlite:")


def import_mlflow() -> Any:
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    os.environ.setdefault("MLFLOW_MODEL_CATALOG_URI", "")
    import mlflow

    return mlflow


def find_destination(tracking: bool | str) -> Destination:
    """Must run in the user's thread, since MLflow keeps the active run by thread."""
    already_imported = "mlflow" in sys.modules
    mlflow = import_mlflow()
    active = mlflow.active_run() if already_imported else None
    if active is not None and tracking in (True, mlflow.get_tracking_uri()):
        return Destination(mlflow.get_tracking_uri(), None, active.info.experiment_id, active.info.run_id)
    if tracking is True:
        tracking = mlflow.get_tracking_uri() if mlflow.is_tracking_uri_set() else "mlruns"
    uri = str(tracking)
    if uri.startswith("sqlite:///"):
        database = Path(uri.removeprefix("sqlite:///")).resolve()
        return Destination(f"sqlite:///{database}", database.parent)
    if "://" in uri or uri.startswith(("file:", "databricks")):
        return Destination(uri)
    folder = Path(uri).expanduser().resolve()
    return Destination(f"sqlite:///{folder / 'mlflow.db'}", folder)


def open_client(destination: Destination) -> Any:
    mlflow = import_mlflow()
    if destination.folder is not None:
        database = Path(destination.uri.removeprefix("sqlite:///"))
        if not database.exists():
            _create_database(mlflow, database)
    return mlflow.MlflowClient(destination.uri)


def _create_database(mlflow: Any, database: Path) -> None:
    """Under a lock and another name: MLflow's own creation survives neither a race nor a kill."""
    database.parent.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(f"{database}.lock"):
        if database.exists():
            return
        for leftover in database.parent.glob("creating-*.db*"):
            leftover.unlink()
        partial = database.with_name(f"creating-{uuid.uuid4().hex}.db")
        logger = logging.getLogger("mlflow.store.db.utils")
        level = logger.level
        logger.setLevel(logging.WARNING)
        try:
            client = mlflow.MlflowClient(f"sqlite:///{partial}")
            client.search_experiments(max_results=1)
            client._tracking_client.store.engine.dispose()
        finally:
            logger.setLevel(level)
        partial.replace(database)


def open_run(
    client: Any, destination: Destination, name: str, key: str | None, experiment: str = "alhmc"
) -> tuple[Any, bool]:
    """The study's run, and whether it existed before."""
    experiment_id = destination.experiment_id or _experiment(client, destination, experiment)
    earlier = client.search_runs([experiment_id], f"tags.`{_KEY_TAG}` = '{key}'", max_results=1) if key else []
    if earlier:
        client.update_run(earlier[0].info.run_id, status="RUNNING")
        return earlier[0], True
    tags = {_KEY_TAG: key, "mlflow.parentRunId": destination.parent_run_id}
    return client.create_run(experiment_id, run_name=name, tags={k: v for k, v in tags.items() if v}), False


def _experiment(client: Any, destination: Destination, default_name: str) -> str:
    base = os.environ.get("MLFLOW_EXPERIMENT_NAME") or default_name
    artifacts = None if destination.folder is None else (destination.folder / "artifacts").as_uri()
    for attempt in range(1, 100):
        name = base if attempt == 1 else f"{base}-{attempt}"  # a deleted experiment blocks its name
        experiment = client.get_experiment_by_name(name)
        if experiment is None:
            try:
                return str(client.create_experiment(name, artifact_location=artifacts))
            except import_mlflow().MlflowException:
                if (experiment := client.get_experiment_by_name(name)) is None:  # else another process was first
                    raise
        if experiment.lifecycle_stage == "active":
            return str(experiment.experiment_id)
    raise RuntimeError(f"every experiment named {base} has been deleted")
