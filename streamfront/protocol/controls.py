"""The methods that drive a listener which is somewhere else."""

from streamfront.protocol import listen


class ListenerControls:
    """Each method becomes a command, which acts after the audio so far."""

    _replying = False

    def _command(self, command: listen.Command) -> None:
        raise NotImplementedError

    @property
    def replying(self) -> bool:
        """Set it while the program's reply is playing."""
        return self._replying

    @replying.setter
    def replying(self, replying: bool) -> None:
        if bool(replying) != self._replying:
            self._command(listen.Replying(replying=bool(replying)))
            self._replying = bool(replying)

    def start_turn(self) -> None:
        """Open a turn that lasts until `end_turn`."""
        self._command(listen.Call(type="start_turn"))

    def end_turn(self) -> None:
        """End the open turn now."""
        self._command(listen.Call(type="end_turn"))

    def set_timings(self, **timings: float) -> None:
        """Change any of `Listener`'s timings together, such as `pause_ms`. The server checks their values."""
        self._command(listen.SetTimings().but(**timings))
