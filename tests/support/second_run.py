"""`pytest --rest` runs what the last run left undone, once the machine has all that it needs. A skip then fails.

It leaves out the tests that passed, so that those of a module which was skipped whole are run too.
"""

import pytest

_PASSED = "streamfront/passed"


class RecordPasses:
    """For an ordinary run. Under xdist, the controller sees every report."""

    def pytest_terminal_summary(self, terminalreporter, config):
        passed = [report.nodeid for report in terminalreporter.stats.get("passed", [])]
        if passed and hasattr(config, "cache"):
            config.cache.set(_PASSED, passed)


class RunTheRest:
    def pytest_collection_modifyitems(self, config, items):
        passed = set(config.cache.get(_PASSED, []))
        config.hook.pytest_deselected(items=[item for item in items if item.nodeid in passed])
        items[:] = [item for item in items if item.nodeid not in passed]

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(self):
        return _failed_if_skipped((yield))

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_make_collect_report(self):
        return _failed_if_skipped((yield))


def _failed_if_skipped(report):
    if report.skipped and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", report.longrepr[2]
    return report
