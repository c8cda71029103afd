"""An image registry on loopback that serves one local image under any name."""

import contextlib
import hashlib
import json
import shutil
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from support.engine import docker

_TYPES = "application/vnd.docker"
_MANIFEST = f"{_TYPES}.distribution.manifest.v2+json"


def _digest(path):
    with path.open("rb") as file:
        return f"sha256:{hashlib.file_digest(file, 'sha256').hexdigest()}"


def _unpacked(image, folder):
    """The files of the image by their digests, and its manifest's file."""
    folder.mkdir()
    docker("save", "--output", folder / "image.tar", image)
    with tarfile.open(folder / "image.tar") as archive:
        archive.extractall(folder, filter="data")
    (saved,) = json.loads((folder / "manifest.json").read_text())
    files = {}

    def entry(name, kind):
        digest, size = _digest(folder / name), (folder / name).stat().st_size
        files[digest] = folder / name
        return {"mediaType": f"{_TYPES}.{kind}", "size": size, "digest": digest}

    manifest = {
        "schemaVersion": 2,
        "mediaType": _MANIFEST,
        "config": entry(saved["Config"], "container.image.v1+json"),
        "layers": [entry(name, "image.rootfs.diff.tar.gzip") for name in saved["Layers"]],
    }
    (folder / "served.json").write_text(json.dumps(manifest))
    return files, folder / "served.json"


@contextlib.contextmanager
def registry(image, port, folder):
    files, manifest = _unpacked(image, folder)

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            self.file = files.get(self.path.rpartition("/")[2], manifest)
            self.send_response(200)
            self.send_header("Content-Type", _MANIFEST)
            self.send_header("Content-Length", str(self.file.stat().st_size))
            self.send_header("Docker-Content-Digest", _digest(self.file))
            self.end_headers()

        def do_GET(self):
            self.do_HEAD()
            with self.file.open("rb") as file, contextlib.suppress(OSError):
                shutil.copyfileobj(file, self.wfile)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", port), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
            shutil.rmtree(folder)
