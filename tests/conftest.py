import os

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
