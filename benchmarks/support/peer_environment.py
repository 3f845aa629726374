"""The environment in which the peers are installed, and work that is sent to it."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from support import harness

TOOLS = harness.FOLDER / "peer_tools"


def environment(folder: Path, only: str | None = None) -> Path:
    """The peers' Python. The environment is made, or brought up to date, by pip."""
    python = folder.resolve() / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    wanted = ["-c", str(TOOLS / "requirements.txt"), only] if only else ["-r", str(TOOLS / "requirements.txt")]
    subprocess.run([python, "-m", "pip", "install", "-q", *wanted], check=True, stdout=sys.stderr)
    return python


def run_worker(python: Path, jobs: list[dict[str, Any]], module: str, *arguments: str) -> list[dict[str, Any]]:
    settings = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONWARNINGS": "ignore"}
    with tempfile.TemporaryDirectory() as folder:
        asked, answered = Path(folder) / "jobs.json", Path(folder) / "answers.json"
        asked.write_text(json.dumps(jobs))
        command: list[str | Path] = [python, "-m", module, *arguments, asked, answered]
        subprocess.run(command, cwd=harness.FOLDER, env=os.environ | settings, stdout=subprocess.DEVNULL, check=True)
        return json.loads(answered.read_text())
