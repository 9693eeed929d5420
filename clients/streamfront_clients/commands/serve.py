"""`streamfront serve`. Its flags mirror `ServerSettings`, which is too slow to import for every command."""

from typing import Any

import typer


def _flag(panel: str, meaning: str, default: object = None, *names: str) -> Any:
    shown = False if default is None else str(default)
    return typer.Option(None, *names, help=meaning, show_default=shown, rich_help_panel=panel)


def serve(
    context: typer.Context,
    host: str | None = _flag("Server", "The address to listen on.", "127.0.0.1"),
    port: int | None = _flag("Server", "The port; 0 takes a free one.", 8000),
    workers: int | None = _flag("Server", "Processes; one per core is right.", 1),
    tls_cert: str | None = _flag("Server", "A PEM certificate chain, to serve HTTPS and WSS."),
    tls_key: str | None = _flag("Server", "Its private key, unless the same file holds it."),
    log_format: str | None = _flag("Server", "text, json, or auto: JSON except on a terminal.", "auto"),
    log_level: str | None = _flag("Server", "info, warning or error. At info, every stream is logged.", "info"),
    wake_folder: str | None = _flag("Server", "Wake word models that clients may name, besides the built-in ones."),
    drain_s: float | None = _flag("Server", "How long streams get to take their snapshots at a stop.", 5),
    token: str | None = _flag("Access", "What clients must show. Best set as STREAMFRONT_TOKEN."),
    allow_anonymous: bool | None = _flag("Access", "Serve other machines with no token.", None, "--allow-anonymous"),
    allowed_hosts: str | None = _flag("Access", "This server's host names, with commas between, or *."),
    allowed_origins: str | None = _flag("Access", "Other sites whose pages may use it, with commas between, or *."),
    twilio_auth_token: str | None = _flag("Access", "The account's token, to check the signature of calls."),
    twilio_url: str | None = _flag("Access", "The URL in the TwiML, if a proxy changes its host or path."),
    max_streams: int | None = _flag("Limits", "Streams per worker.", 256),
    max_uploads: int | None = _flag("Limits", "Uploads at once per worker.", 4),
    idle_s: float | None = _flag("Limits", "How long a client may send or read nothing.", 30),
    max_message_bytes: int | None = _flag("Limits", "The largest WebSocket message.", 1 << 20),
    max_restore_bytes: int | None = _flag("Limits", "The largest restore message.", 12 << 20),
    max_upload_bytes: int | None = _flag("Limits", "The largest upload.", 200 << 20),
    max_upload_s: float | None = _flag("Limits", "The longest upload, once decoded.", 7200),
    min_upload_rate: float | None = _flag("Limits", "The slowest upload, in bytes a second.", 1000),
    max_decode_s: float | None = _flag("Limits", "The time that decoding an upload may take.", 300),
    max_decoder_bytes: int | None = _flag("Limits", "The memory that ffmpeg may take for an upload.", 512 << 20),
    max_result_bytes: int | None = _flag("Limits", "The largest result of an upload.", 1 << 30),
    min_sample_rate: int | None = _flag("Limits", "The lowest input rate, in Hz.", 4000),
    max_sample_rate: int | None = _flag("Limits", "The highest input rate, in Hz.", 384_000),
    max_channels: int | None = _flag("Limits", "Input channels.", 32),
    max_magnitude: float | None = _flag("Limits", "The largest float sample.", 16),
    max_stages: int | None = _flag("Limits", "Stages in a config.", 32),
    max_bands: int | None = _flag("Limits", "Bands in a filter bank.", 256),
    max_particles: int | None = _flag("Limits", "Particles in a particle filter.", 5000),
    max_window_ms: float | None = _flag("Limits", "The longest duration in a config.", 10_000),
    max_cost: float | None = _flag("Limits", "A stream's estimated operations per second of audio.", "2e9"),
    max_total_cost: float | None = _flag("Limits", "The same, over all of a worker's streams.", "1.5e10"),
    max_state_bytes: int | None = _flag("Limits", "A stream's memory, besides its echo canceller's.", 720 << 10),
) -> None:
    """Run the WebSocket service and the live page.

    Each flag is also a variable: --max-streams is STREAMFRONT_MAX_STREAMS.
    """
    from streamfront.core import program
    from streamfront.native.second_process import SECOND_PROCESS

    SECOND_PROCESS.start_early(program.run)
    from streamfront_server import ServerSettings, run

    run(ServerSettings(**{name: value for name, value in context.params.items() if value is not None}))
