import asyncio

import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamfront_server.runtime.metrics import Metrics

DELAYS_S = [0, 0.0001, 0.00011, 0.003, 0.003, 2.5, 60]


def delays(metrics):
    families = text_string_to_metric_families(metrics.exposition().decode())
    (histogram,) = (family for family in families if family.type == "histogram")
    return {(sample.name, sample.labels.get("le")): sample.value for sample in histogram.samples}


def test_a_batch_fills_the_histogram_as_its_public_method_would():
    batched, plain = Metrics(), Metrics()

    async def count():
        for delay_s in DELAYS_S:
            batched.count_message(0.02, delay_s)
            plain._delay.observe(delay_s)
        batched.record()

    asyncio.run(count())
    assert delays(batched) == pytest.approx(delays(plain))
    assert delays(batched)["streamfront_processing_delay_seconds_count", None] == len(DELAYS_S)
