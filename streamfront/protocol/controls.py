"""The methods that drive a listener which is somewhere else."""

from streamfront.protocol import listen


class ListenerControls:
    """Each method becomes a command, which acts after the audio so far."""

    _playing: str | None = None

    def _command(self, command: listen.Command) -> None:
        raise NotImplementedError

    @property
    def replying(self) -> bool:
        """Set it while the program's reply is playing."""
        return self._playing == "replying"

    @replying.setter
    def replying(self, replying: bool) -> None:
        self._set_playing(listen.Replying(replying=bool(replying)), bool(replying))

    @property
    def announcing(self) -> bool:
        """Set it in place of `replying` while something plays that answers no request."""
        return self._playing == "announcing"

    @announcing.setter
    def announcing(self, announcing: bool) -> None:
        self._set_playing(listen.Announcing(announcing=bool(announcing)), bool(announcing))

    def wake(self) -> None:
        """Listen as if the wake word had been said."""
        self._command(listen.Call(type="wake"))

    def sleep(self) -> None:
        """Drop any open turn, and hear nothing more until it is woken."""
        self._command(listen.Call(type="sleep"))

    def start_turn(self) -> None:
        """Open a turn that lasts until `end_turn`."""
        self._command(listen.Call(type="start_turn"))

    def end_turn(self) -> None:
        """End the open turn now."""
        self._command(listen.Call(type="end_turn"))

    def set_timings(self, **timings: float) -> None:
        """Change any of `Listener`'s timings together, such as `pause_ms`. The server checks their values."""
        self._command(listen.SetTimings().but(**timings))

    def _set_playing(self, command: listen.Command, is_playing: bool) -> None:
        if is_playing != (self._playing == command.type):
            self._command(command)
            self._playing = command.type if is_playing else None
