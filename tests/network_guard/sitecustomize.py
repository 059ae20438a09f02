"""Python imports this as it starts, so the guard also holds in the processes that a test starts."""

import network_guard

network_guard.install()
