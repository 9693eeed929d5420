"""`streamfront serve`. Its flags mirror `ServerSettings`, which is too slow to import for every command."""

from typing import Any

import typer


def _flag(meaning: str, default: object = None, *names: str) -> Any:
    shown = False if default is None else str(default)
    return typer.Option(None, *names, help=meaning, show_default=shown)


def serve(
    context: typer.Context,
    host: str | None = _flag("The address to listen on.", "127.0.0.1"),
    port: int | None = _flag("The port; 0 takes a free one.", 8000),
    workers: int | None = _flag("Processes; one per core is right.", 1),
    tls_cert: str | None = _flag("A PEM certificate chain, to serve HTTPS and WSS."),
    tls_key: str | None = _flag("Its private key, unless the same file holds it."),
    log_format: str | None = _flag("text, json, or auto: JSON except on a terminal.", "auto"),
    log_level: str | None = _flag("info, warning or error. At info, every stream is logged.", "info"),
    wake_folder: str | None = _flag("Wake word models that clients may name, besides the built-in ones."),
    drain_s: float | None = _flag("How long streams get to take their snapshots at a stop.", 5),
    token: str | None = _flag("What clients must show. Best set as STREAMFRONT_TOKEN."),
    allow_anonymous: bool | None = _flag("Serve other machines with no token.", None, "--allow-anonymous"),
    allowed_hosts: str | None = _flag("This server's host names, with commas between, or *."),
    allowed_origins: str | None = _flag("Other sites whose pages may use it, with commas between, or *."),
    twilio_auth_token: str | None = _flag("The account's token, to check the signature of calls."),
    twilio_url: str | None = _flag("The URL in the TwiML, if a proxy changes its host or path."),
    max_streams: int | None = _flag("Streams per worker.", 256),
    max_uploads: int | None = _flag("Uploads at once per worker.", 4),
    idle_s: float | None = _flag("How long a client may send or read nothing.", 30),
    max_message_bytes: int | None = _flag("The largest WebSocket message.", 1 << 20),
    max_restore_bytes: int | None = _flag("The largest restore message, besides an array's part.", 12 << 20),
    max_upload_bytes: int | None = _flag("The largest upload.", 200 << 20),
    max_upload_s: float | None = _flag("The longest upload, once decoded.", 7200),
    min_upload_rate: float | None = _flag("The slowest upload, in bytes a second.", 1000),
    max_decode_s: float | None = _flag("The time that decoding an upload may take.", 300),
    max_decoder_bytes: int | None = _flag("The memory that an upload's decoder may take.", 512 << 20),
    max_result_bytes: int | None = _flag("The largest result of an upload.", 1 << 30),
    min_sample_rate: int | None = _flag("The lowest input rate, in Hz.", 4000),
    max_sample_rate: int | None = _flag("The highest input rate, in Hz.", 384_000),
    max_channels: int | None = _flag("Input channels.", 32),
    max_magnitude: float | None = _flag("The largest float sample.", 16),
    max_stages: int | None = _flag("Stages in a config.", 96),
    max_phrases: int | None = _flag("A listener's wake words and commands, together.", 16),
    max_bands: int | None = _flag("Bands in a filter bank.", 256),
    max_particles: int | None = _flag("Particles in a particle filter.", 5000),
    max_window_ms: float | None = _flag("The longest duration in a config.", 10_000),
    max_cost: float | None = _flag("A stream's estimated operations per second of audio.", "2e9"),
    max_total_cost: float | None = _flag("The same, over all of a worker's streams.", "1.5e10"),
    max_state_bytes: int | None = _flag("A stream's memory, besides its echo canceller's and array's.", 720 << 10),
) -> None:
    """Run the WebSocket service and the live page.

    Each flag is also a variable: --max-streams is STREAMFRONT_MAX_STREAMS.
    """
    from streamfront.core import program
    from streamfront.native.second_process import SECOND_PROCESS

    SECOND_PROCESS.start_early(program.run)
    from streamfront_server import ServerSettings, run

    run(ServerSettings(**{name: value for name, value in context.params.items() if value is not None}))
