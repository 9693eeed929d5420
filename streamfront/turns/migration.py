"""Brings the parts of a listener's snapshot of version 1, which 0.3.0 wrote, up to version 2."""

from typing import Any

from streamfront.pipeline import Pipeline
from streamfront.presets.outputs import endpointing_on


def upgraded_header(header: dict[str, Any]) -> dict[str, Any]:
    state = {**header["state"]}
    state["used_until"], state["calls"] = state.pop("spent"), state.pop("commands")
    ended_at = state.pop("speech_until")
    if turn := state["turn"]:
        del turn["recognised"]
        if turn["burst"] is not None and state["speech_since"] is None and not turn["held"]:  # it awaited a verdict
            turn |= {"burst": None, "end": ended_at, "faded": ended_at, "offered_to": ended_at, "accepted": True}
    header["timings"]["wake_wait_s"] = header["timings"]["follow_up_s"]
    header["playing"] = "reply" if header.pop("replying") else None
    return {**header, "state": state, "version": 1}


def with_waiting_endpointer(pipe: Pipeline) -> bytes:
    """This pipeline's snapshot, with an endpointer that waits for the talker's verdict, as the turn taker then did."""
    config, old = endpointing_on(pipe.config, "foreground"), pipe._state()
    arrays = Pipeline(config, **dict(pipe.format))._state()
    for name in arrays.keys() & old.keys():  # the endpointer's arrays only gain values at their ends
        arrays[name].flat[: old[name].size] = old[name].ravel()
    return pipe._input.save(config, pipe.received, arrays)
