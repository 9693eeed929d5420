"""Commands in Linux namespaces of their own, which need no privileges."""

import shlex
import subprocess

from tests.support import needs


def unshared(*namespaces):
    """The start of a command that runs as root of these new namespaces."""
    command = [needs.program("unshare"), "--map-root-user", *namespaces]
    if (tried := subprocess.run([*command, "true"], capture_output=True, text=True)).returncode:
        needs.missing(f"needs user namespaces: {tried.stderr}")
    return command


def read_only(*folders):
    """The start of a command that cannot write to these folders. Other processes still can."""
    steps = []
    for folder in map(shlex.quote, map(str, folders)):
        steps += [f"(mountpoint -q {folder} || mount --bind {folder} {folder})", f"mount -o remount,bind,ro {folder}"]
    return [*unshared("--mount"), "sh", "-c", " && ".join([*steps, 'exec "$@"']), "sh"]
