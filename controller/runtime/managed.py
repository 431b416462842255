"""Starts the controller inside `ryu-manager`, where every thread is one of eventlet's."""

import select
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from controller.cli.run_section import SECTION, options_of, read_section
from controller.openflow.framework import app_manager, cfg
from controller.openflow.shared import SharedSouthbound
from controller.runtime.options import Options
from controller.runtime.serve import Started, started
from topologies.errors import InputError

_ANYWHERE = ("", "0.0.0.0", "::")


class _NativeThreads(ThreadPoolExecutor):
    """Long computations, such as `verify`, would hold up the hub in a green thread."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        from eventlet import tpool

        return super().submit(tpool.execute, fn, *args, **kwargs)


def start(stack: ExitStack) -> tuple[Started, Options]:
    """Before the manager listens. Closing `stack` stops all the parts."""
    patcher = sys.modules.get("eventlet.patcher")
    if not (patcher and patcher.is_monkey_patched("thread")):
        raise InputError(
            "controller.ryu_app needs eventlet's threads: run the manager without "
            "--enable-debugger and on its eventlet hub, or use `mplste run`"
        )
    # Eventlet has taken it away, and a network that is a Mininet script imports it.
    vars(select)["poll"] = patcher.original("select").poll
    try:
        options = _configure()
    finally:
        del vars(select)["poll"]
    return stack.enter_context(started(options, SharedSouthbound, _NativeThreads())), options


def _configure() -> Options:
    conf = cfg.CONF
    in_folders = (sorted(Path(folder).glob("*.conf")) for folder in conf.config_dirs)
    files = [*map(Path, conf.config_file), *(file for found in in_folders for file in found)]
    section = read_section(file.expanduser() for file in files)
    try:
        options = options_of(section)
    except InputError as error:
        raise InputError(f"[{SECTION}] of {', '.join(map(str, files))}: {error}") from None
    if any(section.get("listen", ())):
        host, port = options.endpoints.listen
        if port == 0:
            raise InputError(f"[{SECTION}] listen: the manager cannot pick a port; name one")
        conf.set_override("ofp_listen_host", host)
        for option in ("ofp_tcp_listen_port", "ofp_ssl_listen_port"):
            conf.set_override(option, port)
    _check_web_server(*options.endpoints.api)
    return options


def _check_web_server(host: str, port: int) -> None:
    """Ryu starts its own after us, and would end with a traceback that names no port."""
    contexts = app_manager.AppManager.get_instance().contexts_cls.values()
    if not any(kind.__name__ == "WSGIApplication" for kind in contexts):
        return
    hosts = {host.replace("localhost", "127.0.0.1"), cfg.CONF.wsapi_host}
    if cfg.CONF.wsapi_port == port != 0 and (len(hosts) == 1 or hosts.intersection(_ANYWHERE)):
        raise InputError(
            f"mplste's API and Ryu's web server, which another app uses, both want port {port}: "
            f"give ryu-manager --wsapi-port {port + 1}, or set `api = {host}:{port + 1}` in the "
            f"[{SECTION}] section of --config-file"
        )
