from typing import Any


def pytest_collectstart(collector: Any) -> None:
    """Whether a progress bar appears depends on the machine's speed, so nbval must not compare stderr."""
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("stderr",)
