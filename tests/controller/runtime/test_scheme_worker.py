"""A scheme in a real worker process, under the real loop."""

import os
from pathlib import Path

from controller.cli.live_scheme import read_scheme
from topologies import load_network
from topologies.emulation.waiting import wait_for

# No pickle could carry its generator from one process to another.
SCHEME = """
import os, pathlib, time
here, counter = pathlib.Path(__file__).parent, (n for n in range(1, 1000))

def split(view):
    if (here / "hang").exists():
        time.sleep(600)
    if (here / "crash").exists():
        os._exit(7)
    (here / f"call-{os.getpid()}-{next(counter)}").touch()
    return {view.paths[0][1]: 0.5}
"""


def test_it_keeps_its_process_until_it_hangs_or_crashes_and_its_splits_stay(serve, tmp_path):
    (file := tmp_path / "mine.py").write_text(SCHEME)
    scheme = read_scheme(f"{file}:time_limit=2", 1, load_network("ring:4"))
    file.write_text("The text at the start is what runs.")
    service = serve("ring:4", scheme=scheme)

    def has_said(text):
        return any(text in event["message"] for event in service.get("/v1/events"))

    def workers(calls):
        return {int(each.name.split("-")[1]) for each in tmp_path.glob(f"call-*-{calls}")}

    wait_for(lambda: workers(2) and has_said("applied a plan"), "two decisions", 200)
    splits = [(lsp["name"], lsp["path"]) for lsp in service.get("/v1/lsps")]
    assert len(splits) == 1 and os.getpid() not in workers(1)
    assert service.http.post("/v1/optimize/scheme", json={"file": str(file)}).status_code == 404
    for fault, message in ("hang", "did not finish in 2 s"), ("crash", "crashed (exit status 7)"):
        (tmp_path / fault).touch()
        wait_for(lambda message=message: has_said(message), message, 60)
        (tmp_path / fault).unlink()
    wait_for(lambda: has_said("a good decision again"), "a new worker", 60)
    assert [(lsp["name"], lsp["path"]) for lsp in service.get("/v1/lsps")] == splits
    service.stop()
    assert len(workers(1)) > 1 and not any(Path(f"/proc/{pid}").exists() for pid in workers(1))
