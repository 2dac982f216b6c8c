import os

import pytest
from hypothesis import HealthCheck, Phase, settings

collect_ignore = ["public"]  # needs data from outside the project: make test-public

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    phases=[Phase.explicit, Phase.generate],  # shrinking a failing fit can take many minutes
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def exceptions_end_studies(request, monkeypatch):
    """Let an exception in a replication fail the test, where a study would count it and go on."""
    if not getattr(request.module, "COUNTS_EXCEPTIONS", False):
        monkeypatch.setattr("hospido_mc.study.execution.batch.ENDS_A_STUDY", (Exception,))
