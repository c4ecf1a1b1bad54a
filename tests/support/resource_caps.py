"""Cap a child process, so that a test of a limit fails if the limit does not hold."""

import resource

_MAX_MEMORY_BYTES = 1_000_000_000
_MAX_CPU_SECONDS = 20


def cap_resources():
    """Limit this process's memory and processor time. Give it to `subprocess` as `preexec_fn`."""
    resource.setrlimit(resource.RLIMIT_AS, (_MAX_MEMORY_BYTES, _MAX_MEMORY_BYTES))
    resource.setrlimit(resource.RLIMIT_CPU, (_MAX_CPU_SECONDS, _MAX_CPU_SECONDS))
