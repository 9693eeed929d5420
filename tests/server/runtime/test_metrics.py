import asyncio

import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamfront_server.runtime.metrics import Metrics


def test_a_batch_of_messages_is_recorded_by_itself():
    metrics = Metrics()

    async def count():
        for delay_s in (0, 0.0001, 0.00011, 0.003, 60):
            metrics.count_message(0.02, delay_s)
        await asyncio.sleep(0.05)

    asyncio.run(count())
    samples = [s for family in text_string_to_metric_families(metrics.exposition().decode()) for s in family.samples]
    values = {(sample.name.removeprefix("streamfront_"), sample.labels.get("le")): sample.value for sample in samples}
    assert [values["processing_delay_seconds_bucket", le] for le in ("0.0001", "0.005", "2.5", "+Inf")] == [2, 4, 4, 5]
    assert values["audio_seconds_total", None] == pytest.approx(0.1)
